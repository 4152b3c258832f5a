// The entry points that kernel/direct.py calls without XLA. Each gives null, or else what went wrong.
#include <new>
#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "nuts.h"

namespace estim {
namespace {

// Powers of a stable matrix underflow, which some processors handle very slowly. XLA does the same.
struct FlushToZero {
#ifdef __x86_64__
  const unsigned before = _mm_getcsr();
  FlushToZero() { _mm_setcsr(before | 0x8040); }
  ~FlushToZero() { _mm_setcsr(before); }
#endif
};

template <typename Work>
const char* guarded(Work work) {
  thread_local std::string message;
  try {
    [[maybe_unused]] const FlushToZero flushing;
    work();
    return nullptr;
  } catch (const std::bad_alloc&) {
    return "memory";
  } catch (const std::exception& error) {
    return (message = error.what()).c_str();
  }
}

void expect(const Array* x, int rows, int columns, const char* name) {
  Tables::require(x->rows == rows && x->columns == columns, name);
}

double* row(const Array* x, int i) { return x->data + ptrdiff_t(i) * x->columns; }

// Dual averaging of the log step size, with NumPyro's constants and state.
struct Adaptation {
  double log_step, average, shortfall, count, centre;

  void update(double miss) {
    count += 1;
    shortfall += (miss - shortfall) / (count + 10);
    log_step = centre - std::sqrt(count) / 0.05 * shortfall;
    average += std::pow(count, -0.75) * (log_step - average);
  }
};
constexpr int STATISTICS = 7;  // those of bayes/nuts.py's Draw

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

const char* estim_open(const Given* given, int count, Posterior** posterior) {
  return guarded([&] { *posterior = new Posterior(Tables(given, count)); });
}

void estim_close(Posterior* posterior) { delete posterior; }

const char* estim_points(const Posterior* posterior, const Array* u, double jacobian_weight, int fitted, int sloped,
                         const Array* points) {
  return guarded([&] {
    expect(u, u->rows, posterior->size(), "u"), expect(points, u->rows, posterior->width(), "points");
    for (int i = 0; i < u->rows; ++i) posterior->point(row(u, i), jacobian_weight, fitted, sloped, row(points, i));
  });
}

const char* estim_periods(const Posterior* posterior, const Array* theta, const Array* terms) {
  return guarded([&] {
    expect(theta, theta->rows, posterior->size(), "theta"), expect(terms, theta->rows, posterior->periods(), "terms");
    for (int i = 0; i < theta->rows; ++i) posterior->terms(row(theta, i), row(terms, i));
  });
}

// A transition for each row of `momenta`. `chain` is u, the point and the adaptation, and moves on.
// A row of `draws` is u, the point and the statistics. Without a target the step size stays as it is.
const char* estim_sample(const Posterior* posterior, const Array* chain, const Array* root, const Array* momenta,
                         void* state, double (*next)(void*), int max_depth, double target, const Array* draws) {
  return guarded([&] {
    const int n = posterior->size(), width = posterior->width();
    expect(chain, 1, n + width + 5, "chain"), expect(root, n, n, "root"), expect(momenta, momenta->rows, n, "momenta");
    expect(draws, momenta->rows, n + width + STATISTICS, "draws"), Tables::require(max_depth < 31, "depth");
    Scope scope;
    double *u = chain->data, *point = u + n, *kept = point + width;
    Nuts::Draw draw{{u, point}, {point, kept}, 0};
    Adaptation tuning{kept[0], kept[1], kept[2], kept[3], kept[4]};
    const Mat L = load(*root);
    Nuts move(*posterior, L, transposed(L), {state, next});
    const auto write = [&](double* to) { return std::copy_n(draw.point.data(), width, std::copy_n(draw.u.data(), n, to)); };
    for (int i = 0; i < draws->rows; ++i) {
      const double step = std::exp(target ? tuning.log_step : tuning.average);
      move(draw, row(momenta, i), step, max_depth);
      const double acceptance = move.accepted / std::max(move.steps - (move.wall != OK), 1);
      if (target) tuning.update(target - acceptance);
      const double statistics[STATISTICS] = {draw.energy, acceptance, step, 1.0 * move.steps,
                                             1.0 * move.depth, 1.0 * move.diverging, 1.0 * move.wall};
      std::copy_n(statistics, STATISTICS, write(row(draws, i)));
    }
    write(u);
    kept[0] = tuning.log_step, kept[1] = tuning.average, kept[2] = tuning.shortfall, kept[3] = tuning.count;
  });
}
}
#pragma GCC visibility pop

}  // namespace estim
