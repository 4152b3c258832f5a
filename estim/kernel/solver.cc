// The iterations of solve/doubling.py and solve/linalg.py, with the same tests of convergence.
// Their derivatives are implicit, and call solve_stein again.
#include "solver.h"

namespace estim {
namespace {
constexpr int MAX_DOUBLINGS = 40;

Mat picking(Indices chosen, int size) {
  const Mat x = zeros(chosen.size, size);
  for (int i = 0; i < x.rows; ++i) x(i, chosen.data[i]) = 1;
  return x;
}
}  // namespace

Mat impact(Mat A, Mat B, Mat X, Mat L) {
  const Mat M = copy(B);
  Scope scope;
  return add(M, sparse_times(A, X * L));
}

bool doubling(Mat A, Mat ahead_of, Mat B, Mat C, Mat back_of, Mat guess, double radius) {
  Scope scope;
  const Mat inverse = invert(impact(A, B, guess, back_of));
  const Mat back = sparse_times(back_of, inverse), ahead = sparse_times(ahead_of, inverse);
  const Mat E = copy(back * C, -1 / radius), Y = copy(back * A, -radius);
  const Mat X = copy(add(ahead * C, guess), -1 / radius), F = copy(ahead * A, -radius);
  bool converged;
  for (int count = 0;; ++count) {
    const double e = dot(E, E), g = dot(F, F);
    converged = e * g < 1e-30 && e < 1e-8 && g < 1e-8;
    if (converged || count == MAX_DOUBLINGS || !(e + g < 1e100)) break;
    Scope step;
    const Mat N = invert(add(identity(X.rows), X, Y, -1));
    const Mat U = N * (X * E), V = N * F, EY = E * Y;
    add(X, F, U), add(Y, EY, V);
    assign(E, add(E * E, EY, U)), assign(F, F * V);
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

Powers::Powers(Mat T) {
  for (double size; powers_.size() < MAX_DOUBLINGS && (size = dot(T, T)) > 1e-32; T = T * T) {
    powers_.push_back({T, transposed(T), size});
    if (size < 1e-16) break;
  }
}

Mat Powers::lyapunov(Mat X) const {
  symmetrise(X);
  for (const Power& power : powers_)
    if (Scope step; power.size > 1e-16) add_symmetric(X, power.plain, X * power.flipped);
  return X;
}

Mat Powers::adjoint_lyapunov(Mat X) const {
  symmetrise(X);
  for (const Power& power : powers_)
    if (Scope step; power.size > 1e-16) add_symmetric(X, power.flipped, X * power.plain);
  return X;
}

Mat Powers::sylvester(Mat L, Mat X) const {
  for (const Power& power : powers_) {
    if (!(power.size * dot(L, L) > 1e-32)) break;
    Scope step;
    add(X, L, X * power.flipped), assign(L, L * L);
  }
  return X;
}

bool solve_by_doubling(Array A, Array B, Array C, Array guess, Indices f, Indices b, double radius,
                       Array result) {
  Scope scope;
  const Mat X = load(guess);
  const bool unique = doubling(load(A), picking(f, B.rows), load(B), load(C), picking(b, B.rows), X, radius);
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
