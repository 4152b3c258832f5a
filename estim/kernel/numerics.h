// What the handlers call. These functions are compiled once for each instruction set.
#pragma once
#include <cstdint>

namespace estim {

// A dense row-major array of the caller's. Sizes have been checked.
struct Array {
  double* data;
  int rows, columns;
};
struct Indices {
  const int64_t* data;
  int size;
};
struct Form {  // s = T s(-1) + R e, y = Z s(-1) + W e, s(0) ~ N(a, P); and the data
  Array T, R, Z, W, a, P, y;
};

// solver.cc
bool solve_by_doubling(Array A, Array B, Array C, Array guess, Indices f, Indices b, double radius,
                       Array X);
void solve_stein(Array L, Array R, Array Q, bool symmetric, Array X);
double invert_matrix(Array matrix, Array inverse);

// filter.cc
double log_likelihood(Form form, Array seen, int presample, const Form* gradient);
void period_terms(Form form, Array seen, double* terms);

// model.cc. The entries are those of solve/compact.py.
constexpr int PARTS = 7;
struct Entry {
  int32_t part, row, column, source;
};
struct Sides {
  int64_t equations, leads, lags, shocks, series, sources;

  bool hold(const Entry& e) const {
    const int64_t n = equations;
    const int64_t parts[PARTS][2] = {{n, leads}, {leads, n}, {n, n}, {n, lags}, {lags, n}, {n, shocks}, {series, n}};
    return 0 <= e.part && e.part < PARTS && 0 <= e.row && e.row < parts[e.part][0] && 0 <= e.column &&
           e.column < parts[e.part][1] && e.source < sources;
  }
};
struct Layout {
  const Entry* entries;
  Array scales, guess;
  double radius;
  int presample, core;
};
struct Inputs {
  Array jacobian, factor, errors, y;
};
enum Status {  // solve/status.py's
  OK, NO_STEADY_STATE, NOT_DIFFERENTIABLE, BAD_SHOCKS, NOT_DETERMINATE, ROOTS_CHANGED, SINGULAR, CONSTRAINT, OUT_OF_BOUNDS
};
struct Outcome {
  double value;
  Status status;
};
Outcome model_likelihood(const Layout& layout, const Inputs& given, Array seen, const Inputs* gradient);

// tape.cc. Wave w applies the operation codes[w] to operands[w, 0..2, lane] and fills `width` slots.
struct Tape {
  const int32_t* operands;
  int waves, width, start;
};
extern const char* const OPERATIONS;  // their names, in the order of their codes
bool run_tape(Tape tape, const int32_t* codes, double* buffer);
void tape_slopes(Tape tape, const int32_t* codes, const double* buffer, double* slopes);
void pull_tape(Tape tape, const int32_t* codes, const double* buffer, double* adjoints);  // of width one
void sweep_tape(Tape tape, const double* slopes, bool reverse, double* buffer);

}  // namespace estim
