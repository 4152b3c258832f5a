// The first run of periods, if they are complete and the start is stationary: Chandrasekhar's recursions.
//
// The state's covariance then falls by L' Q^-1 L a period, where L has only a row for each series, so
// a period costs m^2 p in place of m^3. F is the series' covariance and N theirs with the next state.
// The state's mean rides along as L's last row. The slopes hold only where P stays stationary, and
// the exogenous states exogenous.
#pragma once
#include <algorithm>
#include <optional>
#include <vector>

#include "filter_stage.h"
#include "transition.h"

namespace estim {

// F is what remains of the series' unconditional covariance, so it loses the digits of their ratio.
constexpr double MAX_SHRINKAGE = 1e4;

class LowRank {
 public:
  LowRank(int length, int core) : length_(length), core_(core) {}

  // By the multiplications in each, against doubling or, with as many shocks as series, inversion.
  bool pays(const Model& model) const {
    const double m = model.T.rows, p = model.Z.rows, width = padded(p);
    const double period = (p + 1) * m * (core_ + width) + 2 * p * p * m + 6 * p * p * width + 2e4;
    const double doubling = 6 * (std::log2(length_) + 2) * m * m * m + 4 * length_ * m * m;
    return dot(model.seen.slice(0), model.seen.slice(0)) == p &&
           length_ * (period + (length_ < model.y.rows) * p * m * m) < (model.W.columns == p ? 0.4 : 1) * doubling;
  }

  // NaN, with the state left as it is, where the method would lose accuracy.
  double forward(const Model& m, State s, bool record) {
    const int p = m.Z.rows;
    T_ = Transition::of(m.T, core_), ZP_ = m.Z * m.start;
    const Mat flipped = transposed(T_.top), P = copy(s.P), first = add(copy(m.WW), ZP_, m.Zt);
    const Mat N = add(copy(m.WR), ZP_, m.Tt), L = above(N, s.a), F = copy(first), Q = copy(first);
    double total = 0;
    for (int t = 0; t < length_; ++t) {
      std::optional<Scope> scope;
      if (!record) scope.emplace();
      double term, unused;
      const Mat forward = whitener(F, m.seen.slice(0), m.floor, term), back = whitener(Q, m.seen.slice(0), m.floor, unused);
      Step x{copy(L), copy(N), L * m.Zt, T_.transposed_after(L, flipped), tr(forward) * forward, tr(back) * back, {}, {}};
      for (int i = 0; i < p; ++i)
        if (!(first(i, i) * std::max(x.Fi(i, i), x.Qi(i, i)) < MAX_SHRINKAGE) || std::isnan(unused)) return NAN;
      add(x.U.slice(p), m.y.slice(t), -1);
      const Mat U = x.U.slice(0, p);
      x.A = x.U * x.Fi, x.B = tr(U) * x.Qi;
      if (t >= m.presample) total += term - 0.5 * dot(x.U.slice(p), x.A.slice(p));
      if (Scope step; length_ < m.y.rows) add(P, tr(L), x.Qi * L.slice(0, p), -1);
      add(assign(L, x.V), x.A, N, -1), add(N, x.B, x.V.slice(0, p), -1);
      symmetrise(add(F, x.B, U, -1)), symmetrise(add(Q, x.A.slice(0, p), transposed(U), -1));
      if (record) steps_.push_back(x);
    }
    if (!std::isnan(total)) assign(s.a, L.slice(p)), symmetrise(assign(s.P, P));
    return total;
  }

  void backward(const Model& m, State s, const Adjoints& total) const {
    Scope scope;
    const int n = m.T.rows, p = m.Z.rows;
    const Mat L = above(zeros(p, n), s.a), N = zeros(p, n), F = zeros(p, p), Q = zeros(p, p), diagonal = zeros(1, n);
    for (int t = length_; t--;) {
      Scope step;
      const Step& x = steps_[t];
      const double weight = t >= m.presample;
      const Mat V = copy(L), U = zeros(p + 1, p), A = add(zeros(p + 1, p), L, transposed(x.N), -1);
      const Mat BQ = add(N * transposed(x.V.slice(0, p)), F, transposed(x.U.slice(0, p))) * x.Qi;  // of the opposite sign
      add(V.slice(0, p), tr(x.B), N, -1), add(N, tr(x.A), L, -1);
      add(A.slice(0, p), Q, x.U.slice(0, p), -1), add(A.slice(p), x.U.slice(p), -0.5 * weight);
      const Mat AF = A * x.Fi;
      add(add(add(U.slice(0, p), tr(x.B), F, -1), Q, x.A.slice(0, p), -1), transposed(BQ), -1);
      add(U.slice(p), x.A.slice(p), -0.5 * weight), add(U, AF);
      symmetrise(add(add(F, tr(x.A), AF, -1), x.Fi, -0.5 * weight)), symmetrise(add(Q, tr(x.B), BQ));
      add(total.y.slice(t), U.slice(p), -1), add(total.Z, tr(U), x.L);
      add(total.T.slice(0, core_), tr(V), x.L);
      for (int i = 0; i <= p; ++i) add(diagonal, scaled_columns(V.slice(i), x.L.slice(i)));
      add(assign(L, T_.after(V)), U, m.Z);
      if (length_ < m.y.rows) {
        const Mat QL = x.Qi * x.L.slice(0, p), pull = QL * s.P;
        add(L.slice(0, p), pull, -2), symmetrise(add(Q, pull, transposed(QL)));
      }
    }
    for (int i = core_; i < n; ++i) total.T(i, i) += diagonal(0, i);
    add(N, L.slice(0, p)), add(F, Q);
    const Mat NT = N * m.T;
    add(total.WR, N, 0.5), add(total.WW, F), add(total.T, tr(N), ZP_), add(add(total.Z, NT, m.start), F, ZP_, 2);
    assign(s.a, L.slice(p)), symmetrise(add(s.P, tr(m.Z), add(NT, F, m.Z)));
  }

 private:
  struct Step { Mat L, N, U, V, Fi, Qi, A, B; };  // U = L Z', V = L T', A = U F^-1 and B = U' Q^-1

  int length_, core_;
  Transition T_;
  Mat ZP_;
  std::vector<Step> steps_;
};

}  // namespace estim
