// What the filters share. Each is a stage: `forward` takes the state across some periods and gives
// their log density. `backward` takes the state's adjoints back, and adds to those of the model.
#pragma once
#include <cmath>

#include "filter.h"

namespace estim {

constexpr double MAX_TRACE = 1e5;

struct Model : System, Sample {
  Mat Tt, Zt, RR, WR, WW, start, floor;

  Model(const System& system, Mat P, const Sample& sample)
      : System(system), Sample(sample), Tt(transposed(T)), Zt(transposed(Z)),
        start(symmetrise(copy(P))), floor(variance_floor(system, start)) {
    const Mat Rt = transposed(R);
    RR = R * Rt, WR = W * Rt, WW = W * transposed(W);
  }
};
struct Adjoints : System {
  Mat RR, WR, WW, y;  // that of WR counts half, as R W' is its twin
};

// A block of periods maps the mean x at its start to A x + b, adds C to the covariance, and has the
// likelihood exp(eta'x - x'Jx/2). b and eta have a row for each block.
struct Blocks { Mat A, C, J, b, eta; };

// x ~ N(b, C) integrated against exp(eta'x - x'Jx/2), for each row of b and eta.
// Symmetric products that hold an inverse are computed whole and averaged. Their rounding error is
// mostly antisymmetric, and mirroring one triangle would keep it: near singularity that is garbage.
struct Join {
  Mat b, C, eta, J, M = {}, S = {}, H = {}, u = {}, w = {};  // M = (I + CJ)^-1, S = MC and H = AS

  double forward() {
    double log_determinant, trace = 0;
    M = invert(add(identity(C.rows), C, J), &log_determinant);
    for (int i = 0; i < M.rows; ++i) trace += M(i, i);
    S = M * C, u = add(copy(b), eta, C) * transposed(M);
    w = add(copy(eta), u, J, -1);
    if (!(trace > 0 && trace < MAX_TRACE)) return NAN;
    return 0.5 * (dot(eta, u) + dot(b, w) - b.rows * log_determinant);
  }

  // From the adjoints of u and w, add to those of the arguments. w's may be empty.
  void backward(Mat u_bar, Mat w_bar, Mat b_bar, Mat C_bar, Mat eta_bar, Mat J_bar) const {
    const Mat x = (w_bar.rows ? add(copy(u_bar), w_bar, J, -1) : u_bar) * M;
    const Mat z = w_bar.rows ? add(copy(w_bar), x, C) : x * C;
    add(add(b_bar, x), w), add(add(eta_bar, z), u);
    add(add(C_bar, J, M, -0.5 * b.rows), tr(add(x, w, 0.5)), w);
    add(add(J_bar, S, -0.5 * b.rows), tr(add(z, u, 0.5)), u, -1);
  }
};

// The adjoint of a join of the running state with one block, from the adjoints `s` of its result.
inline void unabsorb(const Join& head, Mat A, State s, const Blocks& g, int block) {
  Scope scope;
  const Mat u_bar = s.a * A, a = zeros(1, A.rows), P = zeros(A.rows, A.rows);
  if (head.H.data) {  // else the sample ends here, and nothing depends on the state
    const Mat G = A * head.M, PH = s.P * head.H;
    add(g.C, s.P), add(g.b.slice(block), s.a), add(add(g.A, PH, 2), tr(s.a), head.u);
    add_symmetric(P, tr(G), s.P * G), add(g.J, tr(head.H), PH, -1);
  }
  head.backward(u_bar, {}, a, P, g.eta.slice(block), g.J);
  assign(s.a, a), assign(s.P, symmetrise(P));
}

}  // namespace estim
