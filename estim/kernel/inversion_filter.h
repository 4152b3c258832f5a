// A run of complete periods with as many shocks as series, as in statespace/inversion_filter.py.
//
// Given the state at its start, the data determine the shocks e and the later states x. So the run
// is one block without noise, whose A and J are a power of L = T - R W^-1 Z and a sum over such powers.
#pragma once
#include <vector>

#include "filter_stage.h"

namespace estim {

// The result is a difference of terms up to this size, which leaves it nine good decimals.
constexpr double MAX_TERM = 1e6;
constexpr double MAX_CONDITION = 1e5;  // of W, with rows of length one

class Inversion {
 public:
  Inversion(int first, int length) : first_(first), length_(length) {}

  // NaN, with the state left as it is, where the method does not apply or would lose accuracy.
  double forward(const Model& m, State s, bool /*record*/) {
    const int n = m.T.rows, p = m.Z.rows;
    const bool last = first_ + length_ == m.y.rows;
    double log_determinant;
    if (dot(m.seen.slice(first_), m.seen.slice(first_)) < p || !invert_impact(m, log_determinant)) return NAN;
    Z_ = inverse_ * m.Z, Zt_ = transposed(Z_);
    L_ = add(copy(m.T), m.R, Z_, -1), Lt_ = transposed(L_);
    const Mat P = copy(s.P);
    if (!sum_powers(P, last)) return NAN;

    y_ = m.y.slice(first_, length_) * transposed(inverse_);
    x_ = zeros(length_ + 1, n), r_ = zeros(length_ + 1, n);
    assign(x_.slice(0), s.a);
    add(x_.slice(1, length_), y_, transposed(m.R));
    recur(x_, Lt_);
    e_ = add(copy(y_), x_.slice(0, length_), Zt_, -1);
    add(r_.slice(0, length_), e_, Z_);
    recur(r_.slice(length_, length_ + 1, -1), L_);
    const double squares = dot(e_, e_);
    if (!(squares + dot(P, J_) < MAX_TERM)) return NAN;

    head_ = {zeros(1, n), P, r_.slice(0), J_};
    double total = head_.forward() - 0.5 * squares - length_ * (0.5 * p * LOG_2PI + log_determinant);
    // The inverse's rounding error would be multiplied by the large terms, so u is refined once.
    const Mat change = add(head_.w * P, head_.u, -1) * transposed(head_.M);
    add(head_.u, change), add(head_.w, change, J_, -1), total += 0.5 * dot(head_.eta, change);
    if (std::isnan(total) || last) return total;
    const Mat At = transposed(A_);
    head_.H = A_ * head_.S;
    add(assign(s.a, x_.slice(length_)), head_.u, At), symmetrise(assign(s.P, head_.H * At));
    return total;
  }

  void backward(const Model& m, State s, const Adjoints& total) const {
    Scope scope;
    const int n = m.T.rows;
    const Mat x_bar = zeros(length_ + 1, n), r_bar = zeros(length_, n);
    const Blocks g{zeros(n, n), zeros(n, n), zeros(n, n), x_bar.slice(length_), r_bar.slice(0)};
    unabsorb(head_, A_, s, g, 0);
    recur(r_bar, Lt_);
    const Mat e_bar = add(copy(e_, -1), r_bar, Zt_), x = x_.slice(0, length_), next_bar = x_bar.slice(1, length_);
    add(x_bar.slice(0, length_), e_bar, Z_, -1);
    recur(x_bar.slice(length_, length_ + 1, -1), L_);
    assign(s.a, x_bar.slice(0));

    const Mat L_bar = add(tr(next_bar) * x, tr(r_.slice(1, length_)), r_bar);
    const Mat Z_bar = add(tr(e_) * r_bar, tr(e_bar), x, -1), y_bar = add(e_bar, next_bar, m.R);
    unsum_powers(vanished_ ? zeros(n, n) : g.A, symmetrise(g.J), L_bar, Z_bar);
    add(Z_bar, tr(m.R), L_bar, -1);
    add(total.T, L_bar), add(total.Z, tr(inverse_), Z_bar);
    add(add(total.R, tr(next_bar), y_), L_bar, Zt_, -1);
    add(total.y.slice(first_, length_), y_bar, inverse_);
    add(total.W, tr(inverse_), add(add(copy(identity(inverse_.rows), length_), Z_bar, Zt_), tr(y_bar), y_), -1);
  }

 private:
  struct Step {  // from k periods to 2k, or with `grows` to 2k + 1
    Mat A, JA, square, Z_square;  // L^k, and what was multiplied by it and by L^2k
    bool grows;
  };

  // The inverse has a row of zeros for a shock that moves nothing.
  bool invert_impact(const Model& m, double& log_determinant) {
    const int p = m.W.rows, shocks = m.W.columns;
    const Mat Rt = transposed(m.R), Wt = transposed(m.W), picked = zeros(shocks, p);
    int count = 0;
    for (int j = 0; j < shocks; ++j) {
      if (dot(Rt.slice(j), Rt.slice(j)) + dot(Wt.slice(j), Wt.slice(j)) == 0) continue;
      if (count == p) return false;
      picked(j, count++) = 1;
    }
    if (count < p) return false;
    inverse_ = picked * invert(m.W * picked, &log_determinant);
    const Mat precision = tr(inverse_) * inverse_;
    for (int i = 0; i < p; ++i)
      if (!(m.WW(i, i) * precision(i, i) < MAX_CONDITION * MAX_CONDITION)) return false;
    return true;
  }

  // By the binary digits of the length. Once a power has vanished, the sum is whole, and the later
  // powers have no derivative either.
  bool sum_powers(Mat P, bool last) {
    A_ = L_, J_ = tr(Z_) * Z_;
    int digit = 1;
    while (2 * digit <= length_) digit *= 2;
    while (digit /= 2) {
      if (!(dot(P, J_) < MAX_TERM)) return false;
      if ((vanished_ = dot(A_, A_) < 1e-40)) break;
      Step& step = steps_.emplace_back(Step{A_, J_ * A_, {}, {}, bool(length_ & digit)});
      add_symmetric(J_, tr(A_), step.JA);
      const bool needed = digit > 1 || !last;
      if (needed || step.grows) A_ = step.square = A_ * A_;
      if (!step.grows) continue;
      step.Z_square = Z_ * A_;
      add(J_, tr(step.Z_square), step.Z_square);
      if (needed) A_ = A_ * L_;
    }
    return true;
  }

  void unsum_powers(Mat A_bar, Mat J_bar, Mat L_bar, Mat Z_bar) const {
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
      Scope scope;
      if (step->grows) {
        const Mat pull = step->Z_square * J_bar;
        add(L_bar, tr(step->square), A_bar), add(Z_bar, pull, transposed(step->square), 2);
        assign(A_bar, add(A_bar * Lt_, Zt_, pull, 2));
      }
      const Mat At = transposed(step->A);
      assign(A_bar, add(add(A_bar * At, At, A_bar), step->JA, J_bar, 2));
      add_symmetric(J_bar, step->A, J_bar * At);
    }
    add(L_bar, A_bar), add(Z_bar, Z_, J_bar, 2);
  }

  int first_, length_;
  Mat inverse_, Z_, Zt_, L_, Lt_, A_, J_;  // Z and y are in units of the shocks
  Mat y_, x_, e_, r_;                      // by period; r is the slope of -e'e/2 in x
  bool vanished_ = false;
  Join head_;
  std::vector<Step> steps_;
};

}  // namespace estim
