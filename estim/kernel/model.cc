#include "model.h"

#include <cmath>

namespace estim {
namespace {

// Rows times `left`, and the first columns over `right`. Either may be missing.
Mat rescale(Mat x, Mat left, Mat right) {
  for (int i = 0; i < x.rows; ++i) {
    if (left.data) assign(x.slice(i), x.slice(i), left(0, i));
    for (int j = 0; j < right.columns; ++j) x(i, j) /= right(0, j);
  }
  return x;
}

}  // namespace

Outcome model_likelihood(const Structure& structure, const Ingredients& given, Mat seen,
                         const Ingredients* gradient, double* terms) {
  Scope scope;
  const int n = structure.size, leads = structure.guess.rows, m = structure.guess.columns;
  const int p = given.errors.rows, shocks = given.factor.rows, noisy = given.errors.columns;
  const Mat A = zeros(n, leads), F = zeros(leads, n), B = zeros(n, n), C = zeros(n, m), L = zeros(m, n);
  const Mat D = zeros(n, shocks), observe = zeros(p, n), parts[PARTS] = {A, F, B, C, L, D, observe};
  for (int i = 0; i < structure.scales.columns; ++i) {
    const Entry& e = structure.entries[i];
    parts[e.part](e.row, e.column) = structure.scales.data[i] * (e.source < 0 ? 1 : given.jacobian[e.source]);
  }
  const Mat X = load(structure.guess), factor = given.factor, units = structure.units;
  if (!doubling(A, F, B, C, L, X, structure.radius)) return {0, NOT_DETERMINATE};

  const Mat minus = invert(copy(impact(A, B, X, L), -1));
  const Mat GH = minus * beside(C, sparse_times(D, factor)), TR = sparse_times(L, GH);
  const Mat states = rescale(copy(TR), units, units), series = rescale(sparse_times(observe, GH), {}, units);
  const System system{columns(states, 0, m), beside(columns(states, m, shocks), zeros(m, noisy)),
                      columns(series, 0, m), beside(columns(series, m, shocks), given.errors)};
  const bool stationary = !structure.start.roots;
  const Powers powers = stationary ? Powers(columns(TR, 0, m)) : Powers();
  const Start start(structure.start, system, powers, shocks, {given.y, seen, structure.presample});
  if (!start.same_roots) return {0, ROOTS_CHANGED};
  const int skip = start.terms.columns, rest = seen.rows - skip;
  const Sample sample{given.y.slice(skip, rest), seen.slice(skip, rest), structure.presample - skip};
  double value = 0;
  for (int t = 0; t < skip; ++t) {
    if (t >= structure.presample) value += start.terms(0, t);
    if (terms) terms[t] = start.terms(0, t);
  }
  if (terms) return period_terms(start.system, start.state, sample, terms + skip), Outcome{0, OK};

  Slopes bar = gradient ? no_slopes(system, 0) : Slopes{};
  if (gradient) bar.y = gradient->y.slice(skip, rest);
  value += log_likelihood(start.system, start.state, sample, gradient ? &bar : nullptr);
  if (!std::isfinite(value)) return {value, SINGULAR};
  if (!gradient) return {value, OK};
  bar.y = gradient->y;
  start.backward(bar);
  const Mat TR_bar = rescale(beside(bar.system.T, columns(bar.system.R, 0, shocks)), units, units);
  const Mat ZW_bar = rescale(beside(bar.system.Z, columns(bar.system.W, 0, shocks)), {}, units);
  const Mat GH_bar = add(sparse_times(tr(L), TR_bar), sparse_times(tr(observe), ZW_bar));
  add(gradient->errors, columns(bar.system.W, shocks, noisy));

  // The transpose of solve/policy.py's derivative. V is the adjoint of the equations' residuals.
  const Mat Psi = minus * A;
  const Mat ahead = transposed(sparse_times(F, Psi)), TRt = transposed(TR), X_bar = (tr(Psi) * GH_bar) * TRt;
  if (stationary) powers.sylvester(ahead, X_bar);
  else stein(ahead, TRt.slice(0, m), X_bar);
  const Mat V = tr(minus) * add(GH_bar, sparse_times(tr(F), beside(X_bar, zeros(leads, shocks))));
  const Mat AV = sparse_times(tr(A), V), V_shocks = columns(V, m, shocks);
  add(gradient->factor, sparse_times(tr(D), V_shocks));
  // The adjoint of each part is left times right', of which few entries are needed.
  const Mat left[] = {V, AV, V, columns(V, 0, m), add(TR_bar, tr(X), AV), V_shocks};
  const Mat right[] = {X * TR, columns(GH, 0, m) * TR, GH, identity(m), GH, factor};
  for (int i = 0; i < structure.scales.columns; ++i)
    if (const Entry& e = structure.entries[i]; e.source >= 0 && e.part < PARTS - 1)
      gradient->jacobian[e.source] += structure.scales.data[i] * dot(left[e.part].slice(e.row), right[e.part].slice(e.column));
  return {value, OK};
}

Outcome model_likelihood(const Layout& layout, const Inputs& given, Array seen, const Inputs* gradient) {
  Scope scope;
  const auto loaded = [](const Inputs& x) { return Ingredients{x.jacobian.data, load(x.factor), load(x.errors), load(x.y)}; };
  const Ingredients bar = gradient ? loaded(*gradient) : Ingredients{};
  const Outcome found = model_likelihood({layout, given.jacobian.rows, {}}, loaded(given), load(seen),
                                         gradient ? &bar : nullptr, nullptr);
  if (gradient && found.status == OK)
    store(gradient->factor, bar.factor), store(gradient->errors, bar.errors), store(gradient->y, bar.y);
  return found;
}

}  // namespace estim
