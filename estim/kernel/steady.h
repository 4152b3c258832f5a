// solve/steady.py's Newton iteration from the anchor, and its implicit derivative.
#pragma once
#include <cmath>

#include "listing.h"

namespace estim {

class SteadyState {
 public:
  SteadyState(Tables& tables, int inputs)
      : inputs_(inputs), unknowns_(tables.indices("steady.unknowns", ANY, inputs)), size_(unknowns_.size()),
        rows_(tables.indices("steady.rows", ANY, size_)), columns_(tables.indices("steady.columns", rows_.size(), size_)),
        equations_(tables, "steady", inputs, size_ + rows_.size()) {}

  // Solves for the unknowns among `inputs`. Returns the last inverse of their Jacobian.
  Mat solve(double* inputs) const {
    constexpr int MAX_EVALUATIONS = 80;
    constexpr double STEP_TOLERANCE = 1e-9;
    const Mat x = zeros(size_, 1), step = zeros(size_, 1), scale = zeros(size_, 1), inverse = zeros(size_, size_);
    for (int i = 0; i < size_; ++i) x(i, 0) = inputs[unknowns_[i]], scale(i, 0) = std::abs(x(i, 0)) + 0.01;
    double length = 1, before = 0;
    bool moving = size_;
    for (int count = 0; moving && count < MAX_EVALUATIONS; ++count) {
      Scope scope;
      const double* found = equations_(inputs).outputs;
      const Mat jacobian = zeros(size_, size_);
      for (size_t i = 0; i < rows_.size(); ++i) jacobian(rows_[i], columns_[i]) = found[size_ + i];
      const Mat following = invert(jacobian) * load({const_cast<double*>(found), size_, 1});
      double norm = 0;
      for (int i = 0; i < size_; ++i) norm += std::pow(following(i, 0) / scale(i, 0), 2);
      if (!count || std::sqrt(norm) < 1.5 * before) {
        add(x, step, length), assign(step, following, -1), assign(inverse, jacobian);
        length = 1, before = std::sqrt(norm);
      } else {
        length *= 0.5;
      }
      moving = false;
      for (int i = 0; i < size_; ++i) {
        inputs[unknowns_[i]] = x(i, 0) + length * step(i, 0);
        moving |= std::abs(length * step(i, 0)) > STEP_TOLERANCE * scale(i, 0);
      }
    }
    return inverse;
  }

  // Passes the adjoints of the unknowns in `bar` on to the parameters.
  void pull_back(const double* inputs, Mat inverse, double* bar) const {
    if (!size_) return;
    double* weights = zeros(1, size_).data;
    for (int i = 0; i < size_; ++i)
      for (int j = 0; j < size_; ++j)
        if (std::isfinite(inverse(i, j))) weights[j] -= bar[unknowns_[i]] * inverse(i, j);
    const double* pulled = equations_.pull_back(equations_(inputs), weights, size_);
    for (int i = 0; i < inputs_; ++i) bar[i] += pulled[i];
  }

 private:
  int inputs_;
  std::vector<int32_t> unknowns_;
  int size_;
  std::vector<int32_t> rows_, columns_;
  Listing equations_;  // the residuals, then their Jacobian's nonzero entries
};

}  // namespace estim
