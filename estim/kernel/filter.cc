// The sample is cut into runs of periods that observe the same series. A long run is filtered by
// the cheapest method that applies and is accurate, and the other periods one by one.
#include <algorithm>
#include <variant>
#include <vector>

#include "doubling_filter.h"
#include "inversion_filter.h"
#include "low_rank_filter.h"
#include "sequential_filter.h"

namespace estim {
namespace {

constexpr double SINGULAR_SHARE = 1e-14;
constexpr int SHORTEST_RUN = 12;  // below this, a run saves no time

using Stage = std::variant<Period, Doubling, Inversion, LowRank>;

int run_length(const Sample& sample, int first) {
  const Mat seen = sample.seen;
  int end = first + 1;
  while (end < seen.rows && std::equal(&seen(first, 0), &seen(first, 0) + seen.columns, &seen(end, 0))) ++end;
  return end - first;
}

double filter(const Model& m, Mat mean, bool by_runs, int core, const Slopes* slopes) {
  Scope scope;
  State s{copy(mean), copy(m.start)};
  std::vector<Stage> stages;
  const auto attempt = [&](auto stage) {
    const double term = stage.forward(m, s, slopes);
    if (!std::isnan(term)) stages.emplace_back(std::move(stage));
    return term;
  };
  double total = 0;
  int t = 0, length = by_runs && core != NOT_STATIONARY && m.y.rows ? run_length(m, 0) : 0;
  if (const LowRank first(length, core); length >= SHORTEST_RUN && first.pays(m))
    if (const double term = attempt(first); !std::isnan(term)) total = term, t = length;
  for (; t < m.y.rows; t += length) {
    length = by_runs && t >= m.presample ? run_length(m, t) : 1;
    if (length < SHORTEST_RUN) {
      length = 1, total += attempt(Period(t, t >= m.presample));
    } else {
      const double inverted = attempt(Inversion(t, length));
      total += std::isnan(inverted) ? attempt(Doubling(t, length)) : inverted;
    }
    if (!std::isfinite(total)) return NAN;
  }
  if (!slopes) return total;
  const int n = m.T.rows, p = m.Z.rows;
  const Adjoints sums{slopes->system, zeros(n, n), zeros(p, n), zeros(p, p), slopes->y};
  s = {zeros(1, n), zeros(n, n)};
  for (auto stage = stages.rbegin(); stage != stages.rend(); ++stage)
    std::visit([&](auto& x) { x.backward(m, s, sums); }, *stage);
  add(add(sums.R, sums.RR, m.R, 2), tr(sums.WR), m.W, 2);
  add(add(sums.W, sums.WR, m.R, 2), sums.WW, m.W, 2);
  add(slopes->state.a, s.a), add(slopes->state.P, s.P);
  return total;
}

System system_of(Form form) { return {load(form.T), load(form.R), load(form.Z), load(form.W)}; }

}  // namespace

Slopes no_slopes(const System& system, int periods) {
  const int m = system.T.rows, k = system.R.columns, p = system.Z.rows;
  return {{zeros(m, m), zeros(m, k), zeros(p, m), zeros(p, k)}, {zeros(1, m), zeros(m, m)}, zeros(periods, p)};
}

Mat variance_floor(const System& system, Mat P) {
  const Mat Z = system.Z, W = system.W, floor = zeros(1, Z.rows), ZP = Z * P;
  for (int i = 0; i < Z.rows; ++i)
    floor(0, i) = SINGULAR_SHARE * (dot(ZP.slice(i), Z.slice(i)) + dot(W.slice(i), W.slice(i)));
  return floor;
}

Mat whitener(Mat F, Mat seen, Mat floor, double& constant) {
  const int p = F.rows;
  const Mat result = identity(p);
  Scope scope;
  const Mat U = copy(F);
  constant = 0;
  for (int k = 0; k < p; ++k) {
    if (!seen(0, k)) {
      assign(result.slice(k), result.slice(k), 0);
      continue;
    }
    const double variance = U(k, k) > floor(0, k) ? U(k, k) : NAN, inverse = 1 / variance;
    constant -= 0.5 * (LOG_2PI + std::log(variance));
    for (int i = k + 1; i < p; ++i) {
      const double factor = U(k, i) * inverse;
      for (int v = i / LANES; v < U.vectors(); ++v) U.row(i)[v] -= factor * U.row(k)[v];
      for (int v = 0; v <= k / LANES; ++v) result.row(i)[v] -= factor * result.row(k)[v];
    }
    assign(result.slice(k), result.slice(k), std::sqrt(inverse));
  }
  return result;
}

double log_likelihood(const System& system, State start, const Sample& sample, const Slopes* slopes, int core) {
  Scope scope;
  const Model model(system, start.P, sample);
  const double fast = filter(model, start.a, true, core, slopes);
  return std::isnan(fast) ? filter(model, start.a, false, core, slopes) : fast;
}

void period_terms(const System& system, State start, const Sample& sample, double* terms) {
  Scope scope;
  const Model model(system, start.P, sample);
  const State state{copy(start.a), copy(model.start)};
  for (int t = 0; t < sample.y.rows; ++t) terms[t] = Period(t, 1).forward(model, state, false);
}

double log_likelihood(Form form, Array seen, int presample, const Form* gradient) {
  Scope scope;
  const System system = system_of(form);
  const Slopes found = no_slopes(system, seen.rows);
  const double value = log_likelihood(system, {load(form.a), load(form.P)},
                                      {load(form.y), load(seen), presample}, gradient ? &found : nullptr);
  if (!gradient) return value;
  store(gradient->T, found.system.T), store(gradient->R, found.system.R);
  store(gradient->Z, found.system.Z), store(gradient->W, found.system.W);
  store(gradient->a, found.state.a), store(gradient->P, found.state.P), store(gradient->y, found.y);
  return value;
}

void period_terms(Form form, Array seen, double* terms) {
  Scope scope;
  period_terms(system_of(form), {load(form.a), load(form.P)}, {load(form.y), load(seen), 0}, terms);
}

}  // namespace estim
