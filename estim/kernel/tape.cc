// model/tape.py's loops: values, each node's slopes in its operands, and the sweeps that chain them.
#include <cmath>
#include <cstddef>

#include "numerics.h"

// The name; the value v of the operands a, b and c; and its slope in each. Kinks follow JAX.
#define FOR_EACH_OPERATION(X)                                                     \
  X(fma, a * b + c, b, a, 1)                                                      \
  X(div, a / b, 1 / b, -v / b, 0)                                                 \
  X(pow, std::pow(a, b), b * std::pow(a, b - 1), v * std::log(a), 0)              \
  X(lt, a < b, 0, 0, 0)                                                           \
  X(le, a <= b, 0, 0, 0)                                                          \
  X(eq, a == b, 0, 0, 0)                                                          \
  X(max, a > b || a != a ? a : b, share(a, b, v), share(b, a, v), 0)              \
  X(min, a < b || a != a ? a : b, share(a, b, v), share(b, a, v), 0)              \
  X(select, a != 0 ? b : c, 0, a != 0, a == 0)                                    \
  X(erf, std::erf(a), TWO_OVER_ROOT_PI * std::exp(-a * a), 0, 0)                  \
  X(erfc, std::erfc(a), -TWO_OVER_ROOT_PI * std::exp(-a * a), 0, 0)               \
  X(abs, std::abs(a), a >= 0 ? 1 : -1, 0, 0)                                      \
  X(exp, std::exp(a), v, 0, 0)                                                    \
  X(expm1, std::expm1(a), v + 1, 0, 0)                                            \
  X(log, std::log(a), 1 / a, 0, 0)                                                \
  X(log1p, std::log1p(a), 1 / (1 + a), 0, 0)                                      \
  X(sqrt, std::sqrt(a), 0.5 / v, 0, 0)                                            \
  X(cbrt, std::cbrt(a), 1 / (3 * v * v), 0, 0)                                    \
  X(sin, std::sin(a), std::cos(a), 0, 0)                                          \
  X(cos, std::cos(a), -std::sin(a), 0, 0)                                         \
  X(tan, std::tan(a), 1 + v * v, 0, 0)                                            \
  X(asin, std::asin(a), 1 / std::sqrt(1 - a * a), 0, 0)                           \
  X(acos, std::acos(a), -1 / std::sqrt(1 - a * a), 0, 0)                          \
  X(atan, std::atan(a), 1 / (1 + a * a), 0, 0)                                    \
  X(sinh, std::sinh(a), std::cosh(a), 0, 0)                                       \
  X(cosh, std::cosh(a), std::sinh(a), 0, 0)                                       \
  X(tanh, std::tanh(a), 1 - v * v, 0, 0)                                          \
  X(asinh, std::asinh(a), 1 / std::sqrt(a * a + 1), 0, 0)                         \
  X(acosh, std::acosh(a), 1 / std::sqrt(a * a - 1), 0, 0)                         \
  X(atanh, std::atanh(a), 1 / (1 - a * a), 0, 0)                                  \
  X(sign, a > 0 ? 1 : a < 0 ? -1 : a, 0, 0, 0)                                    \
  X(floor, std::floor(a), 0, 0, 0)                                                \
  X(ceil, std::ceil(a), 0, 0, 0)

namespace estim {
namespace {

constexpr double TWO_OVER_ROOT_PI = 1.1283791670955126;
#define CODE(name, ...) code_##name,
enum Code { FOR_EACH_OPERATION(CODE) };

double share(double own, double other, double v) { return own != v ? 0 : other == v ? 0.5 : 1; }
// A branch that is not taken, or the exponent of a negative number, must not spread NaN.
double finite(double x) { return std::isfinite(x) ? x : 0; }
void pull(double& adjoint, double slope, double x) {
  if (slope != 0 && std::isfinite(slope)) adjoint += slope * x;
}

}  // namespace

#define NAME(name, ...) #name " "
const char* const OPERATIONS = FOR_EACH_OPERATION(NAME);

#define FOR_EACH_LANE(name, body)                                                   \
  case code_##name:                                                                 \
    for (int i = 0; i < width; ++i) {                                               \
      [[maybe_unused]] const double a = buffer[at[i]], b = buffer[at[width + i]],   \
                                    c = buffer[at[2 * width + i]];                  \
      body                                                                          \
    }                                                                               \
    break;

// False if a code is unknown.
bool run_tape(Tape tape, const int32_t* codes, double* buffer) {
  const int width = tape.width;
  for (ptrdiff_t wave = 0; wave < tape.waves; ++wave) {
    const int32_t* at = tape.operands + 3 * width * wave;
    double* own = buffer + tape.start + width * wave;
#define VALUE(name, value, ...) FOR_EACH_LANE(name, own[i] = (value);)
    switch (codes[wave]) {
      FOR_EACH_OPERATION(VALUE)
      default: return false;
    }
  }
  return true;
}

void tape_slopes(Tape tape, const int32_t* codes, const double* buffer, double* slopes) {
  const int width = tape.width;
  for (ptrdiff_t wave = 0; wave < tape.waves; ++wave) {
    const int32_t* at = tape.operands + 3 * width * wave;
    const double* own = buffer + tape.start + width * wave;
    double* out = slopes + 3 * width * wave;
#define SLOPES(name, value, in_a, in_b, in_c)                           \
  FOR_EACH_LANE(name, [[maybe_unused]] const double v = own[i];         \
                out[i] = finite(in_a); out[width + i] = finite(in_b);   \
                out[2 * width + i] = finite(in_c);)
    switch (codes[wave]) { FOR_EACH_OPERATION(SLOPES) }
  }
}

void pull_tape(Tape tape, const int32_t* codes, const double* buffer, double* d) {
  constexpr int width = 1;
  for (ptrdiff_t wave = tape.waves; wave--;) {
    const int32_t* at = tape.operands + 3 * wave;
    const double v = buffer[tape.start + wave], x = d[tape.start + wave];
#define PULL(name, value, in_a, in_b, in_c) \
  FOR_EACH_LANE(name, pull(d[at[0]], in_a, x); pull(d[at[1]], in_b, x); pull(d[at[2]], in_c, x);)
    if (x != 0) switch (codes[wave]) { FOR_EACH_OPERATION(PULL) }
  }
}

void sweep_tape(Tape tape, const double* slopes, bool reverse, double* d) {
  const int width = tape.width;
  for (ptrdiff_t count = 0; count < tape.waves; ++count) {
    const ptrdiff_t wave = reverse ? tape.waves - 1 - count : count;
    const int32_t* at = tape.operands + 3 * width * wave;
    const double* slope = slopes + 3 * width * wave;
    double* own = d + tape.start + width * wave;
    for (int i = 0, j = width, k = 2 * width; i < width; ++i, ++j, ++k) {
      if (!reverse) own[i] += slope[i] * d[at[i]] + slope[j] * d[at[j]] + slope[k] * d[at[k]];
      else if (const double x = own[i]; x != 0)
        d[at[i]] += slope[i] * x, d[at[j]] += slope[j] * x, d[at[k]] += slope[k] * x;
    }
  }
}

}  // namespace estim
