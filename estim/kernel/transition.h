// A transition matrix whose last states are exogenous: each depends on its own lag alone.
#pragma once
#include "matrix.h"

namespace estim {

struct Transition {
  Mat top;       // the rows of the other states
  Mat diagonal;  // a row, with zeros for those other states

  static Transition of(Mat T, int core) {
    const Transition x{copy(T.slice(0, core)), zeros(1, T.columns)};
    for (int i = core; i < T.rows; ++i) x.diagonal(0, i) = T(i, i);
    return x;
  }

  double size() const { return dot(top, top) + dot(diagonal, diagonal); }

  // x T, and x T' given `flipped`, the transpose of `top`.
  Mat after(Mat x) const { return add(scaled_columns(x, diagonal), x, top); }
  Mat transposed_after(Mat x, Mat flipped) const { return add(scaled_columns(x, diagonal), x, flipped); }

  Transition squared() const { return {after(top), scaled_columns(diagonal, diagonal)}; }
};

}  // namespace estim
