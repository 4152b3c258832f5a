// The iterations of solve/doubling.py and solve/linalg.py, with the same tests of convergence.
// Their derivatives are implicit, and call solve_stein again.
#include "solver.h"

namespace estim {
namespace {
constexpr int MAX_DOUBLINGS = 40;

Sparse picking(Indices chosen, int size) {
  Sparse x{chosen.size, size};
  for (int i = 0; i < x.rows; ++i) x.items.push_back({i, int(chosen.data[i]), 1});
  return x;
}
}  // namespace

Mat impact(const Equations& m, Mat X) {
  const Mat M = m.B.dense();
  Scope scope;
  return m.A.add_times(M, X * m.L);
}

// The exogenous states have rows of zeros in Y, which are left out.
bool doubling(const Equations& m, Mat guess, double radius) {
  Scope scope;
  const Mat inverse = invert(impact(m, guess)), back = m.L * inverse, ahead = m.F * inverse;
  const Transition E = Transition::of(copy(back * m.C, -1 / radius), m.core);
  const Mat Y = copy(back.slice(0, m.core) * m.A, -radius);
  const Mat X = copy(add(ahead * m.C, guess), -1 / radius), F = copy(ahead * m.A, -radius);
  bool converged;
  for (int count = 0;; ++count) {
    const double e = E.size(), g = dot(F, F);
    converged = e * g < 1e-30 && e < 1e-8 && g < 1e-8;
    if (converged || count == MAX_DOUBLINGS || !(e + g < 1e100)) break;
    Scope step;
    const Mat N = invert(add(identity(X.rows), X, Y, -1));
    const Mat U = N * E.after(X), V = N * F, EY = E.top * Y;
    const Transition square = E.squared();
    add(X, F, U), add(Y, EY, V), assign(F, F * V);
    assign(E.top, add(square.top, EY, U)), assign(E.diagonal, square.diagonal);
  }
  add(guess, X, radius);
  return converged;
}

Mat stein(Mat L, Mat R, Mat X) {
  const bool symmetric = !L.data;
  if (symmetric) symmetrise(X);
  for (int count = 0; count < MAX_DOUBLINGS; ++count) {
    const double right = dot(R, R);
    if (!(right * (symmetric ? right : dot(L, L)) > 1e-32)) break;
    Scope step;
    if (symmetric) add_symmetric(X, tr(R), X * R);
    else add(X, L, X * R), assign(L, L * L);
    assign(R, R * R);
  }
  return X;
}

Powers::Powers(Transition T) {
  for (double size; powers_.size() < MAX_DOUBLINGS && (size = T.size()) > 1e-32; T = T.squared()) {
    powers_.push_back({T, transposed(T.top), size});
    if (size < 1e-16) break;
  }
}

Mat Powers::lyapunov(Mat X) const {
  symmetrise(X);
  for (const auto& [T, flipped, size] : powers_) {
    if (size <= 1e-16) break;
    Scope step;
    // Of T X T', the top's rows with the exogenous columns doubled, and the exogenous corner.
    const int core = T.top.rows;
    const Mat TX = T.top * X, corner = scaled_columns(X.slice(core, X.rows - core), T.diagonal);
    add(add(X.slice(0, core), TX, flipped), scaled_columns(TX, T.diagonal), 2);
    for (int i = core; i < X.rows; ++i) add(X.slice(i), corner.slice(i - core), T.diagonal(0, i));
    symmetrise(X);
  }
  return X;
}

Mat Powers::adjoint_lyapunov(Mat X) const {
  symmetrise(X);
  for (const auto& [T, flipped, size] : powers_) {
    if (size <= 1e-16) break;
    Scope step;
    const Mat XT = T.after(X);
    for (int i = T.top.rows; i < X.rows; ++i) add(X.slice(i), XT.slice(i), T.diagonal(0, i));
    add_symmetric(X, flipped, XT.slice(0, T.top.rows));
  }
  return X;
}

Mat Powers::sylvester(Mat L, Mat X) const {
  for (const auto& [T, flipped, size] : powers_) {
    if (!(size * dot(L, L) > 1e-32)) break;
    Scope step;
    add(X, L, T.transposed_after(X, flipped)), assign(L, L * L);
  }
  return X;
}

bool solve_by_doubling(Array A, Array B, Array C, Array guess, Indices f, Indices b, double radius,
                       Array result) {
  Scope scope;
  const Mat X = load(guess);
  const Equations equations{Sparse::of(load(A)), picking(f, B.rows), Sparse::of(load(B)), Sparse::of(load(C)),
                            picking(b, B.rows), b.size};
  const bool unique = doubling(equations, X, radius);
  store(result, X);
  return unique;
}

void solve_stein(Array L, Array R, Array Q, bool symmetric, Array result) {
  Scope scope;
  store(result, stein(symmetric ? Mat{} : load(L), load(R), load(Q)));
}

double invert_matrix(Array matrix, Array inverse) {
  Scope scope;
  double log_determinant;
  store(inverse, invert(load(matrix), &log_determinant));
  return log_determinant;
}

}  // namespace estim
