#include "matrix.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <memory>
#include <utility>
#include <vector>

namespace estim {
namespace {

#ifdef ESTIM_SANITISE
constexpr size_t BLOCK = 0;  // each matrix on its own, so that an overrun shows
#else
constexpr size_t BLOCK = 1 << 17;
#endif

struct Stack {
  std::vector<size_t> sizes;
  std::vector<std::unique_ptr<double[]>> blocks;
  size_t block = 0, used = 0;

  double* take(size_t count) {
    if (used && (!BLOCK || used + count > sizes[block])) ++block, used = 0;
    if (block == blocks.size()) sizes.push_back(0), blocks.emplace_back();
    if (!used && (!BLOCK || !blocks[block] || sizes[block] < count)) {
      const size_t size = std::max(count, BLOCK);
      blocks[block].reset(new double[size + (BLOCK ? 8 : 0)]);
      sizes[block] = size;
    }
    double* base = blocks[block].get();
    if (BLOCK) base += (64 - reinterpret_cast<uintptr_t>(base) % 64) % 64 / 8;
    used += count;
    return base + used - count;
  }
};
thread_local Stack stack;

Mat blank(int rows, int columns) {
  const ptrdiff_t stride = padded(columns);
  return {stack.take(rows * stride), rows, columns, stride};
}

struct Product {  // c = scale a b, plus c if `keep`
  const double* a;
  ptrdiff_t down, across;
  Mat b, c;
  double scale;
  bool keep;
};

// The accumulators fill the registers.
template <int ROWS, int VECTORS>
inline void tile(const Product& p, int top, int left) {
  Vec sums[ROWS][VECTORS] = {};
  const double* a = p.a + top * p.down;
  const double* b = p.b.data + left * LANES;
  const ptrdiff_t down = p.down, across = p.across, stride = p.b.stride;
  for (ptrdiff_t k = 0, count = p.b.rows; k < count; ++k) {
    const Vec* row = reinterpret_cast<const Vec*>(b + k * stride);
#pragma GCC unroll 8
    for (int i = 0; i < ROWS; ++i) {
      const double entry = a[i * down + k * across];
#pragma GCC unroll 3
      for (int j = 0; j < VECTORS; ++j) sums[i][j] += entry * row[j];
    }
  }
  const double scale = p.scale;
  const bool keep = p.keep;
  const Mat c = p.c;
#pragma GCC unroll 8
  for (int i = 0; i < ROWS; ++i) {
    Vec* out = c.row(top + i) + left;
#pragma GCC unroll 3
    for (int j = 0; j < VECTORS; ++j) out[j] = keep ? out[j] + scale * sums[i][j] : scale * sums[i][j];
  }
}

template <int VECTORS>
void panel(const Product& p, int top, int left) {
  constexpr int ROWS = LANES == 8 || VECTORS == 1 ? 8 : 12 / VECTORS;
  const int end = p.c.rows;
  for (; top + ROWS <= end && (ROWS != 6 || end - top != 8); top += ROWS)
    tile<ROWS, VECTORS>(p, top, left);
  for (; top + 4 <= end; top += 4) tile<4, VECTORS>(p, top, left);
  if (top + 2 <= end) tile<2, VECTORS>(p, top, left), top += 2;
  if (top < end) tile<1, VECTORS>(p, top, left);
}

Mat multiply(Mat c, Left a, Mat b, double scale, bool keep, bool lower) {
  const ptrdiff_t stride = a.matrix.stride;
  const Product p{a.matrix.data, a.transposed ? 1 : stride, a.transposed ? stride : 1, b, c, scale, keep};
  for (int left = 0, rest; (rest = b.vectors() - left) > 0;) {
    const int top = lower ? left * LANES : 0;
    if (rest == 1) panel<1>(p, top, left), left += 1;
    else if (rest == 2 || rest == 4) panel<2>(p, top, left), left += 2;
    else panel<3>(p, top, left), left += 3;
  }
  return c;
}

template <int OFFSET, size_t... I>
inline Vec zip(Vec a, Vec b, std::index_sequence<I...>) {
  return Vec{(I % 2 ? b : a)[OFFSET + I / 2]...};
}

// A square of whole vectors, transposed in the registers. Rows past the matrix's end are zero.
struct Flipped {
  Vec rows[LANES];

  __attribute__((always_inline)) Flipped(Mat x, int top, int vector) {
#pragma GCC unroll 8
    for (int i = 0; i < LANES; ++i) rows[i] = top + i < x.rows ? x.row(top + i)[vector] : Vec{};
#pragma GCC unroll 3
    for (int round = 1; round < LANES; round *= 2) {
      Vec next[LANES];
#pragma GCC unroll 4
      for (int i = 0; i < LANES / 2; ++i) {
        next[2 * i] = zip<0>(rows[i], rows[i + LANES / 2], std::make_index_sequence<LANES>());
        next[2 * i + 1] = zip<LANES / 2>(rows[i], rows[i + LANES / 2], std::make_index_sequence<LANES>());
      }
#pragma GCC unroll 8
      for (int i = 0; i < LANES; ++i) rows[i] = next[i];
    }
  }

  __attribute__((always_inline)) void put(Mat y, int top, int vector) const {
#pragma GCC unroll 8
    for (int i = 0; i < LANES; ++i)
      if (top + i < y.rows) y.row(top + i)[vector] = rows[i];
  }
};

// y += x A, for one row and some of its vectors. The sum is split so that its additions do not wait
// for one another.
template <int VECTORS>
inline void add_row(Vec* y, const double* x, Mat A, int left) {
  constexpr int PARTS = std::min(12 / VECTORS, 4);
  Vec sums[PARTS][VECTORS] = {};
  for (int k = 0; k < A.rows; k += PARTS)
#pragma GCC unroll 4
    for (int part = 0; part < PARTS; ++part)
      if (k + part < A.rows)
#pragma GCC unroll 8
        for (int j = 0; j < VECTORS; ++j) sums[part][j] += x[k + part] * A.row(k + part)[left + j];
#pragma GCC unroll 8
  for (int j = 0; j < VECTORS; ++j) {
    Vec sum = y[left + j];
#pragma GCC unroll 4
    for (int part = PARTS; part--;) sum += sums[part][j];
    y[left + j] = sum;
  }
}

// The last VECTORS of each row are what groups of eight leave.
template <int VECTORS>
void recur_by_groups(Mat x, Mat A) {
  const int last = A.vectors() - VECTORS;
  for (int t = 1; t < x.rows; ++t) {
    for (int left = 0; left < last; left += 8) add_row<8>(x.row(t), &x(t - 1, 0), A, left);
    add_row<VECTORS>(x.row(t), &x(t - 1, 0), A, last);
  }
}

}  // namespace

Scope::Scope() : block_(stack.block), used_(stack.used) {}
Scope::~Scope() { stack.block = block_, stack.used = used_; }

Mat zeros(int rows, int columns) {
  Mat x = blank(rows, columns);
  std::memset(x.data, 0, sizeof(double) * rows * x.stride);
  return x;
}

Mat identity(int size) {
  Mat x = zeros(size, size);
  for (int i = 0; i < size; ++i) x(i, i) = 1;
  return x;
}

Mat load(Array x) {
  Mat y = zeros(x.rows, x.columns);
  for (int i = 0; i < y.rows; ++i) std::copy_n(x.data + ptrdiff_t(i) * y.columns, y.columns, &y(i, 0));
  return y;
}

void store(Array target, Mat x) {
  for (int i = 0; i < x.rows; ++i) std::copy_n(&x(i, 0), x.columns, target.data + ptrdiff_t(i) * x.columns);
}

Mat assign(Mat y, Mat x, double scale) {
  for (int i = 0; i < y.rows; ++i)
    for (int j = 0; j < y.vectors(); ++j) y.row(i)[j] = scale * x.row(i)[j];
  return y;
}

Mat copy(Mat x, double scale) { return assign(blank(x.rows, x.columns), x, scale); }

Mat transposed(Mat x) {
  Mat y = blank(x.columns, x.rows);
  for (int i = 0; i < y.vectors(); ++i)
    for (int j = 0; j < x.vectors(); ++j) Flipped(x, i * LANES, j).put(y, j * LANES, i);
  return y;
}

Mat scaled_columns(Mat x, Mat row) {
  const Mat y = blank(x.rows, x.columns);
  for (int i = 0; i < y.rows; ++i)
    for (int j = 0; j < y.vectors(); ++j) y.row(i)[j] = x.row(i)[j] * row.row(0)[j];
  return y;
}

Mat columns(Mat x, int first, int count) {
  const Mat y = zeros(x.rows, count);
  for (int i = 0; i < x.rows; ++i) std::copy_n(&x(i, first), count, &y(i, 0));
  return y;
}

Mat beside(Mat left, Mat right) {
  const Mat y = zeros(left.rows, left.columns + right.columns);
  for (int i = 0; i < y.rows; ++i) std::copy_n(&right(i, 0), right.columns, std::copy_n(&left(i, 0), left.columns, &y(i, 0)));
  return y;
}

Mat above(Mat top, Mat bottom) {
  const Mat y = blank(top.rows + bottom.rows, top.columns);
  assign(y.slice(0, top.rows), top), assign(y.slice(top.rows, bottom.rows), bottom);
  return y;
}

double dot(Mat x, Mat y) {
  Vec sums = {};
  for (int i = 0; i < x.rows; ++i) {
    Vec row = {};
    for (int j = 0; j < x.vectors(); ++j) row += x.row(i)[j] * y.row(i)[j];
    sums += row;
  }
  double total = 0;
  for (int j = 0; j < LANES; ++j) total += sums[j];
  return total;
}

Mat operator*(Left a, Mat b) { return multiply(blank(a.rows(), b.columns), a, b, 1, false, false); }

Mat add(Mat y, Mat x, double scale) {
  for (int i = 0; i < y.rows; ++i)
    for (int j = 0; j < y.vectors(); ++j) y.row(i)[j] += scale * x.row(i)[j];
  return y;
}

Mat add(Mat y, Left a, Mat b, double scale) { return multiply(y, a, b, scale, true, false); }

Mat add_symmetric(Mat y, Left a, Mat b, double scale) {
  multiply(y, a, b, scale, true, true);
  for (int i = 0; i < y.vectors(); ++i) {
    for (int j = 0; j < i; ++j) Flipped(y, i * LANES, j).put(y, j * LANES, i);
    const Flipped square(y, i * LANES, i);
    for (int k = 0; k < LANES && i * LANES + k < y.rows; ++k)
      y.row(i * LANES + k)[i] = 0.5 * (y.row(i * LANES + k)[i] + square.rows[k]);
  }
  return y;
}

Mat symmetrise(Mat x) {
  for (int i = 0; i < x.vectors(); ++i)
    for (int j = 0; j <= i; ++j) {
      const Flipped upper(x, j * LANES, i);
      for (int k = 0; k < LANES && i * LANES + k < x.rows; ++k)
        x.row(i * LANES + k)[j] = 0.5 * (x.row(i * LANES + k)[j] + upper.rows[k]);
      if (j < i) Flipped(x, i * LANES, j).put(x, j * LANES, i);
    }
  return x;
}

Mat recur(Mat x, Mat A) {
  constexpr void (*ways[])(Mat, Mat) = {recur_by_groups<1>, recur_by_groups<2>, recur_by_groups<3>, recur_by_groups<4>,
                                        recur_by_groups<5>, recur_by_groups<6>, recur_by_groups<7>, recur_by_groups<8>};
  if (A.columns) ways[(A.vectors() - 1) % 8](x, A);
  return x;
}

// Gauss-Jordan with row pivoting. A few columns are eliminated on their own, and one product then
// applies that to the rest. The logarithm is of the determinant's absolute value.
Mat invert(Mat x, double* log_determinant) {
  constexpr int WIDTH = 8;
  const int n = x.rows, vectors = x.vectors();
  Scope scope;
  Mat swaps = blank(1, n), all_columns = zeros(WIDTH, n), all_rows = blank(WIDTH, n);
  double determinant = 1, logs = 0;
  for (int first = 0; first < n; first += WIDTH) {
    const int width = std::min(WIDTH, n - first);
    Mat columns = all_columns.slice(0, width), rows = all_rows.slice(0, width);
    for (int i = 0; i < n; ++i)
      for (int j = 0; j < width; ++j) columns(j, i) = x(i, first + j), x(i, first + j) = 0;
    for (int c = 0; c < width; ++c) {
      const int k = first + c;
      int best = k;
      double size = std::abs(columns(c, k));
      for (int i = k + 1; i < n; ++i)
        if (std::abs(columns(c, i)) > size) size = std::abs(columns(c, best = i));
      swaps(0, k) = best;
      if (best != k) {
        for (int j = 0; j < vectors; ++j) {
          const Vec kept = x.row(k)[j];
          x.row(k)[j] = x.row(best)[j], x.row(best)[j] = kept;
        }
        for (int j = 0; j < width; ++j) std::swap(columns(j, k), columns(j, best));
      }
      determinant *= size;
      if (!(determinant > 1e-100 && determinant < 1e100)) logs += std::log(determinant), determinant = 1;
      const double inverse = 1 / columns(c, k);
      Vec* own = columns.row(c);
      for (int j = 0; j < width; ++j) {
        const double factor = columns(j, k) * inverse;
        if (j == c || factor == 0) continue;
        Vec* other = columns.row(j);
        for (int v = 0; v < vectors; ++v) other[v] -= factor * own[v];
        columns(j, k) = factor;
      }
      for (int v = 0; v < vectors; ++v) own[v] *= -inverse;
      columns(c, k) = inverse;
    }
    assign(rows, x.slice(first, width));
    for (int c = 0; c < width; ++c) {
      rows(c, first + c) = 1;
      for (int v = 0; v < vectors; ++v) x.row(first + c)[v] = Vec{};
    }
    add(x, tr(columns), rows);
  }
  for (int k = n; k--;)
    if (const int other = int(swaps(0, k)); other != k)
      for (int i = 0; i < n; ++i) std::swap(x(i, k), x(i, other));
  if (log_determinant) *log_determinant = logs + std::log(determinant);
  return x;
}

}  // namespace estim
