// The Kalman likelihood and its adjoint, in the notation of statespace/form.py. Vectors are rows.
#pragma once
#include "matrix.h"

namespace estim {

constexpr double LOG_2PI = 1.8378770664093453;

struct System { Mat T, R, Z, W; };
struct State { Mat a, P; };
struct Sample {
  Mat y, seen;
  int presample;
};
struct Slopes {  // adjoints, which are added to
  System system;
  State state;
  Mat y;
};

Slopes no_slopes(const System& system, int periods);

// NaN, with the slopes left as they are, if the data's covariance is singular. `core` says that the
// start is the stationary distribution, and how many states come before the exogenous ones.
constexpr int NOT_STATIONARY = -1;
double log_likelihood(const System& system, State start, const Sample& sample, const Slopes* slopes,
                      int core = NOT_STATIONARY);
void period_terms(const System& system, State start, const Sample& sample, double* terms);

// For each series, the least forecast variance that is not rounding error.
Mat variance_floor(const System& system, Mat P);

// The inverse of F's Cholesky factor among the series seen, and zero elsewhere. `constant` is the
// log density at a zero forecast error; NaN if a variance is not above its floor.
Mat whitener(Mat F, Mat seen, Mat floor, double& constant);

}  // namespace estim
