// A run of periods that observe the same series, as in statespace/doubling_filter.py.
#pragma once
#include <vector>

#include "filter_stage.h"

namespace estim {

constexpr double MIN_VARIANCE_SHARE = 1e-9;

class Doubling {
 public:
  Doubling(int first, int length) : first_(first), length_(length) {}

  double forward(const Model& m, State s, bool /*record*/) {
    const bool last = first_ + length_ == m.y.rows;
    const Mat y = m.y.slice(first_, length_), reference = add(copy(m.RR), m.start, 1e-4);
    TP_ = m.T * reference, ZP_ = m.Z * reference;
    double total;
    const Mat F = add(copy(m.WW), ZP_, m.Zt), Nt = add(copy(m.WR), ZP_, m.Tt);
    const Mat whiten = whitener(F, m.seen.slice(first_), zeros(1, F.rows), total);
    precision_ = tr(whiten) * whiten, Kt_ = precision_ * Nt, FZ_ = precision_ * m.Z, yF_ = y * precision_;
    for (int i = 0; i < F.rows; ++i)
      if (!(F(i, i) * precision_(i, i) < 1 / MIN_VARIANCE_SHARE)) return NAN;
    total = length_ * total - 0.5 * dot(y, yF_);
    const Mat C = symmetrise(add(add(add(copy(m.RR), reference, -1), tr(Kt_), Nt, -1), TP_, m.Tt));
    Blocks e{add(copy(m.T), tr(Kt_), m.Z, -1), C, symmetrise(tr(m.Z) * FZ_), y * Kt_, y * FZ_};
    Mat a = copy(s.a), P = add(copy(s.P), reference, -1);
    while (e.b.rows && !std::isnan(total)) {
      // Up to three blocks are absorbed into the running filter faster than they are merged.
      const int absorbed = e.b.rows <= 3 ? e.b.rows : e.b.rows % 2, pairs = (e.b.rows - absorbed) / 2;
      const Mat At = transposed(e.A);
      Level& level = levels_.emplace_back(Level{e, {}, {}, {}, {}});
      for (int i = 0; i < absorbed; ++i) {
        Join& head = level.heads.emplace_back(Join{a, P, e.eta.slice(i), e.J});
        total += head.forward();
        if (last && i + 1 == e.b.rows) return total;
        head.H = e.A * head.S;
        a = add(copy(e.b.slice(i)), head.u, At), P = symmetrise(add(copy(e.C), head.H, At));
      }
      if (!pairs) break;
      Join& join = level.pair = {e.b.slice(absorbed, pairs, 2), e.C, e.eta.slice(absorbed + 1, pairs, 2), e.J};
      total += join.forward();
      join.H = e.A * join.S, level.N = join.M * e.A, level.U = e.J * level.N;
      e = {e.A * level.N, symmetrise(add(copy(e.C), join.H, At)),
           symmetrise(add(copy(e.J), At, level.U)),
           add(copy(e.b.slice(absorbed + 1, pairs, 2)), join.u, At),
           add(copy(e.eta.slice(absorbed, pairs, 2)), join.w, e.A)};
    }
    assign(s.a, a), add(assign(s.P, P), reference);
    return total;
  }

  void backward(const Model& m, State s, const Adjoints& total) const {
    Scope scope;
    const int n = m.T.rows;
    Blocks g{zeros(n, n), zeros(n, n), zeros(n, n), {}, {}};
    for (auto level = levels_.rbegin(); level != levels_.rend(); ++level) {
      const int count = level->blocks.b.rows;
      const Mat b = zeros(count, n), eta = zeros(count, n);
      Scope step;
      if (level->pair.M.data) unmerge(*level, g, b, eta);
      g.b = b, g.eta = eta;
      for (int i = level->heads.size(); i--;) unabsorb(level->heads[i], level->blocks.A, s, g, i);
      symmetrise(g.C), symmetrise(g.J);
    }
    const Mat K = transposed(Kt_), FZt = transposed(FZ_), KC = Kt_ * g.C, FZJ = FZ_ * g.J;
    const Mat pulls = tr(yF_) * g.eta, Nt = add(tr(yF_) * g.b, FZ_, transposed(g.A), -1);
    const Mat F = add(copy(precision_, -0.5 * length_), tr(yF_), yF_, 0.5);
    add(F, add(copy(FZJ), pulls), FZt, -1);
    symmetrise(add(F, add(copy(KC), Nt, -1), K));
    add(Nt, KC, -2);
    add(add(add(total.y.slice(first_, length_), yF_, -1), g.b, K), g.eta, FZt);
    add(add(add(total.T, g.A), g.C, TP_, 2), tr(Nt), ZP_);
    add(add(add(add(add(total.Z, pulls), FZJ, 2), Kt_, g.A, -1), Nt, TP_), F, ZP_, 2);
    add(total.RR, g.C), add(total.WR, Nt, 0.5), add(total.WW, F);
  }

 private:
  struct Level {
    Blocks blocks;
    std::vector<Join> heads;
    Join pair;
    Mat N, U;  // MA and JMA
  };

  // Turn the adjoints `g` of the merged blocks into those of the level's own.
  static void unmerge(const Level& level, const Blocks& g, Mat b, Mat eta) {
    const Join& join = level.pair;
    const int first = level.heads.size(), pairs = join.b.rows;
    const Mat A = level.blocks.A, G = A * join.M, Nt = transposed(level.N);
    const Mat CH = g.C * join.H, UJ = level.U * g.J;
    const Mat right = add(copy(CH), g.A, Nt), left = add(copy(UJ), tr(G), g.A);
    add(add_symmetric(g.C, tr(G), g.C * G), left, transposed(level.U), -1);
    add(add_symmetric(g.J, level.N, g.J * Nt), tr(join.H), right, -1);
    add(add(add(assign(g.A, right), left), CH), UJ);
    add(add(g.A, tr(g.b), join.u), tr(join.w), g.eta);
    add(b.slice(first + 1, pairs, 2), g.b), add(eta.slice(first, pairs, 2), g.eta);
    join.backward(g.b * A, g.eta * transposed(A), b.slice(first, pairs, 2), g.C,
                  eta.slice(first + 1, pairs, 2), g.J);
  }

  int first_, length_;
  Mat TP_, ZP_, precision_, Kt_, FZ_, yF_;
  std::vector<Level> levels_;
};

}  // namespace estim
