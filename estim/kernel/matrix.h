// Small dense matrices on a per-thread stack, with no BLAS: at these sizes its overhead dominates.
#pragma once
#include <cstddef>

#include "numerics.h"

#ifndef ESTIM_LANES
#if defined(__AVX512F__)
#define ESTIM_LANES 8
#elif defined(__AVX__)
#define ESTIM_LANES 4
#else
#define ESTIM_LANES 2
#endif
#endif

namespace estim {

constexpr int LANES = ESTIM_LANES;
typedef double Vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

inline int padded(int columns) { return (columns + LANES - 1) / LANES * LANES; }

// Frees the matrices made during its life.
class Scope {
 public:
  Scope();
  ~Scope();
  Scope(const Scope&) = delete;

 private:
  size_t block_, used_;
};

// A view, row-major. Rows are padded with zeros to whole vectors.
struct Mat {
  double* data = nullptr;
  int rows = 0, columns = 0;
  ptrdiff_t stride = 0;

  double& operator()(int i, int j) const { return data[i * stride + j]; }
  Vec* row(int i) const { return reinterpret_cast<Vec*>(data + i * stride); }
  int vectors() const { return (columns + LANES - 1) / LANES; }
  Mat slice(int first, int count = 1, int step = 1) const {
    return {count ? data + first * stride : data, count, columns, stride * step};
  }
};

// The left factor of a product, which may be transposed at no cost. Only as many of its columns count
// as the right factor has rows.
struct Left {
  Mat matrix;
  bool transposed = false;
  Left(Mat m, bool flip = false) : matrix(m), transposed(flip) {}
  int rows() const { return transposed ? matrix.columns : matrix.rows; }
};
inline Left tr(Mat x) { return {x, true}; }

Mat zeros(int rows, int columns);
Mat identity(int size);
Mat load(Array x);
void store(Array target, Mat x);
Mat copy(Mat x, double scale = 1);
Mat assign(Mat y, Mat x, double scale = 1);
Mat transposed(Mat x);
Mat columns(Mat x, int first, int count);
Mat beside(Mat left, Mat right);
Mat above(Mat top, Mat bottom);
Mat scaled_columns(Mat x, Mat row);
double dot(Mat x, Mat y);
Mat operator*(Left a, Mat b);

// These change their first argument, and return it.
Mat add(Mat y, Mat x, double scale = 1);
Mat add(Mat y, Left a, Mat b, double scale = 1);
Mat add_symmetric(Mat y, Left a, Mat b, double scale = 1);  // for a symmetric sum: half the work
Mat symmetrise(Mat x);
Mat recur(Mat x, Mat A);  // each row in turn gains the one before it times A
Mat invert(Mat x, double* log_determinant = nullptr);

}  // namespace estim
