// From a model's Jacobian to its likelihood and back.
// The model is A E[F y(+1)] + B y + C L y(-1) + D e = 0 (solve/compact.py), with states L y.
#pragma once
#include "start.h"

namespace estim {

struct Structure : Layout {
  int size;         // the number of equations
  StartRule start;
  Mat units = {};   // if given, what takes each state to the units in which `start` is meant
};
struct Ingredients {
  double* jacobian;  // indexed by the entries' sources
  Mat factor, errors, y;
};

// At most one of `gradient`, which is added to, and `terms`, by period, may be asked for.
Outcome model_likelihood(const Structure& structure, const Ingredients& given, Mat seen,
                         const Ingredients* gradient, double* terms);

}  // namespace estim
