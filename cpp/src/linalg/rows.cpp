#include "linalg/rows.hpp"

#include <cmath>
#include <numeric>

#include "linalg/lanes.hpp"
#include "linalg/pieces.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

using namespace simd;

// conj(left) right, with the lanes still to be added up. Four sums, so that no multiplication waits for
// another.
template <class Left, class Right>
EIGEN_ALWAYS_INLINE Lanes dot_planes(Left left, Right right, int cols) {
  if (cols == kLanes) return multiply_add<true>(left[0], right[0], {});
  Lanes straight, crossed;
  for (int col = 0; col < cols; col += kLanes) {
    const Lanes a = left[col], b = right[col];
    straight = {pmadd(a.re, b.re, straight.re), pmadd(a.re, b.im, straight.im)};
    crossed = {pmadd(a.im, b.im, crossed.re), pmadd(a.im, b.re, crossed.im)};
  }
  return {padd(straight.re, crossed.re), psub(straight.im, crossed.im)};
}

// Vector stores may alias anything, so loops hold this instead of the matrix.
template <class Float>
struct Rows {
  EIGEN_ALWAYS_INLINE RowPlanes<Float> operator[](int i) const {
    return {top.re + i * stride, top.im + i * stride};
  }
  RowPlanes<Float> top;
  std::ptrdiff_t stride;
};
Rows<float> rows_from(Matrix& matrix, int first) { return {row(matrix, first), matrix.row_stride()}; }
Rows<const float> rows_from(const Matrix& matrix, int first) {
  return {row(matrix, first), matrix.row_stride()};
}

// Calls `work` with the number of columns as a constant if it is a usual one, so that loops over them unroll.
template <class Work>
EIGEN_ALWAYS_INLINE auto with_width(int cols, Work work) {
  if (0 < cols && cols <= kLanes) return work(std::integral_constant<int, kLanes>());
  if (cols == 32) return work(std::integral_constant<int, 32>());
  if (cols == 64) return work(std::integral_constant<int, 64>());
  return work(cols);
}

template <class Source>
EIGEN_ALWAYS_INLINE void add_planes(Complex factor, Source source, RowPlanes<float> target, int cols) {
  const Lanes by = splat(factor);
  for (int col = 0; col < cols; col += kLanes) target.put(col, multiply_add(by, source[col], target[col]));
}

}  // namespace

Complex row_dot(const Matrix& left, int i, const Matrix& right, int j) {
  return sum(dot_planes(row(left, i), row(right, j), left.cols()));
}

void dots_with_row(const Matrix& left, int i, const Matrix& right, int first, std::span<Complex> dots) {
  with_width(left.cols(), [&, own = row(left, i), others = rows_from(right, first)](auto cols) {
    sum_each(static_cast<int>(dots.size()), dots.data(),
             [&](int k) { return dot_planes(own, others[k], cols); });
  });
}

void add_row(Complex factor, const Matrix& source, int i, Matrix& target, int j) {
  add_planes(factor, row(source, i), row(target, j), target.cols());
}

void scale_row(float factor, Matrix& target, int j) {
  const auto out = row(target, j);
  for (int col = 0, cols = target.cols(); col < cols; col += kLanes) out.put(col, out[col] * splat(factor));
}

void multiply_row(const Matrix& source, int i, Matrix& target, int j) {
  const auto in = row(source, i);
  const auto out = row(target, j);
  for (int col = 0, cols = target.cols(); col < cols; col += kLanes) out.put(col, out[col] * in[col]);
}

Matrix sums_of_rows(std::span<const Complex> factors, const Matrix& source, std::span<const int> starts) {
  Matrix sums;
  sums.reshape(static_cast<int>(starts.size()) - 1, source.cols());
  for_each_piece(Pieces(sums), [&](Range rows) {
    const int cols = sums.padded_cols();
    for (int n = rows.begin; n < rows.end; ++n) {
      const auto out = row(sums, n);
      int first = starts[n];
      const int end = starts[n + 1];
      while (first < end && factors[first] == 0.0f) ++first;
      if (first == end) {
        std::fill_n(out.re, 2 * cols, 0.0f);
        continue;
      }
      const Lanes by = splat(factors[first]);
      const auto in = row(source, first);
      for (int col = 0; col < cols; col += kLanes) out.put(col, by * in[col]);
      for (int i = first + 1; i < end; ++i)
        if (factors[i] != 0.0f) add_planes(factors[i], row(source, i), out, cols);
    }
  });
  return sums;
}

void gather_rows(std::span<const Complex> factors, const Matrix& source, std::span<const int> places,
                 Matrix& target) {
  for_each_piece(Pieces(target), [&](Range rows) {
    for (int i = rows.begin; i < rows.end; ++i)
      if (factors[i] != 0.0f) add_planes(factors[i], row(source, places[i]), row(target, i), target.cols());
  });
}

void set_row_sum(const Matrix& base, Complex factor, const Matrix& source, int i, Matrix& target, int j) {
  const Lanes by = splat(factor);
  const auto in = row(source, i), old = row(base, j);
  const auto out = row(target, j);
  for (int col = 0, cols = target.padded_cols(); col < cols; col += kLanes)
    out.put(col, multiply_add(by, in[col], old[col]));
}

void project_out(const Matrix& directions, int first_direction, int count, Matrix& rows, int first, int end) {
  if (count == 0 || first >= end) return;
  thread_local std::vector<Complex> buffer;
  const int height = end - first;
  buffer.resize(std::max<std::size_t>(buffer.size(), count * height));
  Complex* const overlaps = buffer.data();
  with_width(rows.cols(),
             [=, u = rows_from(directions, first_direction), y = rows_from(rows, first)](auto cols) {
               for (int k = 0; k < count; ++k)
                 sum_each(height, overlaps + k * height, [&](int i) { return dot_planes(u[k], y[i], cols); });
               for (int i = 0; i < height; ++i) {
                 for (int col = 0; col < cols; col += kLanes) {
                   Lanes total;
                   for (int k = 0; k < count; ++k)
                     total = multiply_add(splat(overlaps[k * height + i]), u[k][col], total);
                   y[i].put(col, y[i][col] - total);
                 }
               }
             });
}

Deflation::Deflation(Matrix matrix)
    : rest_(std::move(matrix)),
      pattern_(1, rest_.cols()),
      weights_(rest_.rows()),
      energies_(energies_by_row(rest_)),
      energy_left_(std::accumulate(energies_.begin(), energies_.end(), 0.0)) {}

float Deflation::find() {
  const int rows = rest_.rows();
  const auto pivot = static_cast<int>(std::ranges::max_element(energies_) - energies_.begin());
  const float unit = 1 / energies_[pivot];  // keeps the squares below within single precision
  Complex* const weights = weights_.data();
  return with_width(rest_.cols(), [&, rest = rows_from(rest_, 0), pattern = row(pattern_, 0)](auto cols) {
    sum_each(rows, weights, [&](int i) { return dot_planes(rest[pivot], rest[i], cols); });
    float length = 0;
    for (int i = 0; i < rows; ++i) length += std::norm(weights[i] *= unit);
    const float to_unit = 1 / std::sqrt(length);

    Packet taken = splat(0);
    for (int col = 0; col < cols; col += kLanes) {
      Lanes straight, crossed;
      for (int i = 0; i < rows; ++i) {
        const Lanes a = splat(weights[i]), b = rest[i][col];
        straight = {pmadd(a.re, b.re, straight.re), pmadd(a.re, b.im, straight.im)};
        crossed = {pmadd(a.im, b.im, crossed.re), pmadd(a.im, b.re, crossed.im)};
      }
      const Lanes entries = (straight + conj(crossed)) * splat(to_unit);
      pattern.put(col, entries);
      taken = padd(taken, norm(entries));
    }
    for (int i = 0; i < rows; ++i) weights[i] *= to_unit;
    return predux(taken);
  });
}

void Deflation::remove() {
  const int rows = rest_.rows();
  const Complex* const weights = weights_.data();
  float* const energies = energies_.data();
  with_width(rest_.cols(), [&, rest = rows_from(rest_, 0), pattern = row(pattern_, 0)](auto cols) {
    sum_each(rows, energies, [&](int i) {
      const Lanes by = splat(-weights[i]);
      Packet squares = splat(0);
      for (int col = 0; col < cols; col += kLanes) {
        const Lanes value = multiply_add(by, pattern[col], rest[i][col]);
        rest[i].put(col, value);
        squares = padd(squares, norm(value));
      }
      return squares;
    });
  });
  energy_left_ = std::accumulate(energies, energies + rows, 0.0f);
}

LowRank low_rank(const Matrix& matrix, double tolerance) {
  Deflation deflation(matrix);
  const double enough = tolerance * deflation.energy_left();
  const int most = std::min(matrix.rows(), matrix.cols());
  Matrix weights(most, matrix.rows()), patterns(most, matrix.cols());
  int rank = 0;
  for (; rank < most && deflation.energy_left() > enough; ++rank) {
    deflation.find();
    deflation.remove();
    for (int i = 0; i < matrix.rows(); ++i) weights.set(rank, i, deflation.weights()[i]);
    patterns.set_row(rank, deflation.pattern(), 0);
  }
  weights.resize_rows(rank);
  return {evaluated(transposed(weights)), rows_of(patterns, 0, rank)};
}

}  // namespace ckmap
