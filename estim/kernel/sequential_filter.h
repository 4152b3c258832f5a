// One period, as in statespace/sequential_filter.py.
#pragma once
#include "filter_stage.h"

namespace estim {

class Period {
 public:
  Period(int t, double weight) : t_(t), weight_(weight) {}

  double forward(const Model& m, State s, bool record) {
    const int states = m.T.rows, p = m.Z.rows;
    if (record) {
      a_ = copy(s.a), TP_ = zeros(states, states), ZP_ = zeros(p, states), Kt_ = zeros(p, states);
      precision_ = zeros(p, p), h_ = zeros(1, p);
    }
    Scope scope;
    double term;
    const Mat TP = m.T * s.P, ZP = m.Z * s.P;
    const Mat whiten = whitener(add(copy(m.WW), ZP, m.Zt), m.seen.slice(t_), m.floor, term);
    const Mat gain = whiten * add(copy(m.WR), ZP, m.Tt);
    const Mat errors = add(copy(m.y.slice(t_)), s.a, m.Zt, -1) * transposed(whiten);
    assign(s.a, add(s.a * m.Tt, errors, gain));
    add_symmetric(add(assign(s.P, m.RR), tr(gain), gain, -1), TP, m.Tt);
    if (record) {
      assign(TP_, TP), assign(ZP_, ZP), add(Kt_, tr(whiten), gain);
      add(precision_, tr(whiten), whiten), add(h_, errors, whiten);
    }
    return weight_ * (term - 0.5 * dot(errors, errors));
  }

  // `s` holds the adjoints of the state: after this period on entry, and before it on exit.
  void backward(const Model& m, State s, const Adjoints& total) const {
    Scope scope;
    const Mat K = transposed(Kt_), q = add(copy(h_, weight_), s.a, K, -1), KP = Kt_ * s.P;
    const Mat cross = add(copy(KP, -1), tr(h_), s.a, 0.5), F = add(KP * K, precision_, -0.5 * weight_);
    symmetrise(add(F, tr(add(copy(q), h_, -0.5 * weight_)), h_));
    add(add(add(total.T, s.P, TP_, 2), tr(cross), ZP_, 2), tr(s.a), a_);
    add(add(add(total.Z, cross, TP_, 2), F, ZP_, 2), tr(q), a_);
    add(total.RR, s.P), add(total.WR, cross), add(total.WW, F), add(total.y.slice(t_), q, -1);
    const Mat upper = add(s.P * m.T, tr(cross), m.Z), lower = add(cross * m.T, F, m.Z);
    add_symmetric(assign(s.P, tr(m.Z) * lower), tr(m.T), upper);
    assign(s.a, add(s.a * m.T, q, m.Z));
  }

 private:
  int t_;
  double weight_;
  Mat a_, TP_, ZP_, Kt_, precision_, h_;
};

}  // namespace estim
