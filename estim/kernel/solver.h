// The matrix equations, for the kernel's own use.
#pragma once
#include <vector>

#include "sparse.h"
#include "transition.h"

namespace estim {

// A E[F y(+1)] + B y + C L y(-1) = 0. The states L y from `core` on are exogenous.
struct Equations {
  Sparse A, F, B, C, L;
  int core;
};

// B + A X L.
Mat impact(const Equations& equations, Mat X);

// Turns `guess` into the stable X of F y = X L y(-1). False unless there is exactly one.
bool doubling(const Equations& equations, Mat guess, double radius);

// Turns Q into the X of X = L X R + Q, and spends L and R. `Mat{}` for L stands for R', and then
// only the symmetric part of Q counts.
Mat stein(Mat L, Mat R, Mat Q);

// T, T^2, T^4 and so on, made once for the equations that share them.
class Powers {
 public:
  Powers() = default;
  explicit Powers(Transition T);

  // Each turns Q into X. For the first two, only the symmetric part of Q counts.
  Mat lyapunov(Mat Q) const;          // X = T X T' + Q
  Mat adjoint_lyapunov(Mat Q) const;  // X = T' X T + Q
  Mat sylvester(Mat L, Mat Q) const;  // X = L X T' + Q, which spends L

 private:
  struct Power {
    Transition plain;
    Mat flipped;  // its top, transposed
    double size;  // the sum of squares
  };
  std::vector<Power> powers_;
};

}  // namespace estim
