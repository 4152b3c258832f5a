// The No-U-Turn transition of bayes/nuts.py, which is NumPyro's: multinomial draws from the
// trajectory, biased towards each new half (Betancourt 2017), in whitened coordinates.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

#include "posterior.h"

namespace estim {

struct Uniforms {  // a NumPy bit generator
  void* state;
  double (*next)(void*);
  double operator()() const { return next(state); }
};

class Nuts {
 public:
  using Vector = std::vector<double>;
  struct Draw {
    Vector u, point;
    double energy;
  };

  // `root` is L, and `across` its transpose: u moves along L times the momentum.
  Nuts(const Posterior& posterior, Mat root, Mat across, Uniforms uniform)
      : posterior_(posterior), root_(root), across_(across), uniform_(uniform), size_(posterior.size()) {}

  // Moves `draw` on, and sets the statistics.
  void operator()(Draw& draw, const double* momentum, double step, int max_depth) {
    Phase start{draw, {momentum, momentum + size_}, times(draw.point.data() + GRADIENT, root_)};
    first_energy_ = start.draw.energy = energy(start);
    Phase ends[] = {start, start};
    Tree tree{start.draw, {}, start.momentum, 0};
    accepted = 0, steps = depth = 0, diverging = false, wall = OK;
    for (bool going = true; going && depth < max_depth; ++depth) {
      const bool onward = uniform_() < 0.5;
      Tree half;
      if (!(going = grow(ends[onward], depth, onward ? step : -step, half))) continue;
      if (uniform_() < std::exp(half.log_weight - tree.log_weight)) tree.draw = std::move(half.draw);
      going = join(tree, half, ends[0].momentum, ends[1].momentum);
    }
    draw = std::move(tree.draw);
  }

  double accepted = 0;  // the sum of the steps' acceptance probabilities
  int steps = 0, depth = 0;
  bool diverging = false;
  Status wall = OK;

 private:
  static constexpr double MAX_ENERGY_ERROR = 1000;

  struct Phase {
    Draw draw;
    Vector momentum, force;
  };
  struct Tree {
    Draw draw;
    Vector first_momentum, total_momentum;
    double log_weight;
  };

  Vector times(const double* row, Mat matrix) const {
    Scope scope;
    const double* product = (load({const_cast<double*>(row), 1, size_}) * matrix).data;
    return {product, product + size_};
  }

  double energy(const Phase& x) const {
    double kinetic = 0;
    for (const double r : x.momentum) kinetic += 0.5 * r * r;
    return kinetic - x.draw.point[LOG_DENSITY];
  }

  Status leapfrog(Phase& x, double step) const {
    Vector& point = x.draw.point;
    for (int i = 0; i < size_; ++i) x.momentum[i] += 0.5 * step * x.force[i];
    const Vector velocity = times(x.momentum.data(), across_);
    for (int i = 0; i < size_; ++i) x.draw.u[i] += step * velocity[i];
    posterior_.point(x.draw.u.data(), 1, true, true, point.data());
    x.force = times(point.data() + GRADIENT, root_);
    for (int i = 0; i < size_; ++i) x.momentum[i] += 0.5 * step * x.force[i];
    x.draw.energy = energy(x);
    const bool permitted = std::all_of(point.begin() + GRADIENT + 3 * size_, point.end(), [](double s) { return s >= 0; });
    return point[STATUS] == OK && !permitted ? CONSTRAINT : Status(int(point[STATUS]));
  }

  // Adds 2^level steps beyond `end`. False if they turn back, diverge or leave the permitted region.
  bool grow(Phase& end, int level, double step, Tree& tree) {
    if (!level) {
      ++steps;
      if ((wall = leapfrog(end, step)) != OK) return false;
      const double error = end.draw.energy - first_energy_;
      if ((diverging = !(error <= MAX_ENERGY_ERROR))) return false;
      accepted += std::min(std::exp(-error), 1.0);
      tree = {end.draw, end.momentum, end.momentum, -error};
      return true;
    }
    Tree half;
    if (!grow(end, level - 1, step, tree) || !grow(end, level - 1, step, half)) return false;
    if (uniform_() < 1 / (1 + std::exp(tree.log_weight - half.log_weight))) tree.draw = std::move(half.draw);
    return join(tree, half, tree.first_momentum, end.momentum);
  }

  // Adds `half` to `tree`. False if the whole, whose ends have these momenta, turns back.
  bool join(Tree& tree, const Tree& half, const Vector& left, const Vector& right) const {
    const auto [less, more] = std::minmax(tree.log_weight, half.log_weight);
    tree.log_weight = more + std::log1p(std::exp(less - more));
    double along_left = 0, along_right = 0;
    for (int i = 0; i < size_; ++i) {
      const double span = (tree.total_momentum[i] += half.total_momentum[i]) - 0.5 * (left[i] + right[i]);
      along_left += left[i] * span, along_right += right[i] * span;
    }
    return along_left > 0 && along_right > 0;
  }

  const Posterior& posterior_;
  Mat root_, across_;
  Uniforms uniform_;
  int size_;
  double first_energy_ = 0;
};

}  // namespace estim
