#include "linalg/rows.hpp"

#include <cmath>
#include <numeric>

#include "linalg/lanes.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

using namespace simd;

template <class Left, class Right>
EIGEN_ALWAYS_INLINE Complex dot_planes(Left left, Right right, int cols) {
  Lanes total;
  for (int col = 0; col < cols; col += kLanes) total = multiply_add<true>(left[col], right[col], total);
  return sum(total);
}

template <class Source>
EIGEN_ALWAYS_INLINE void add_planes(Complex factor, Source source, RowPlanes<float> target, int cols) {
  const Lanes by = splat(factor);
  for (int col = 0; col < cols; col += kLanes) target.put(col, multiply_add(by, source[col], target[col]));
}

}  // namespace

Complex row_dot(const Matrix& left, int i, const Matrix& right, int j) {
  return dot_planes(row(left, i), row(right, j), left.cols());
}

void add_row(Complex factor, const Matrix& source, int i, Matrix& target, int j) {
  add_planes(factor, row(source, i), row(target, j), target.cols());
}

void multiply_row(const Matrix& source, int i, Matrix& target, int j) {
  const auto in = row(source, i);
  const auto out = row(target, j);
  for (int col = 0, cols = target.cols(); col < cols; col += kLanes) out.put(col, out[col] * in[col]);
}

Matrix sums_of_rows(std::span<const Complex> factors, const Matrix& source, std::span<const int> starts) {
  Matrix sums;
  sums.reshape(static_cast<int>(starts.size()) - 1, source.cols());
  const int cols = sums.padded_cols();
  for (int n = 0; n < sums.rows(); ++n) {
    const auto out = row(sums, n);
    const int first = starts[n], end = starts[n + 1];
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
  return sums;
}

void gather_rows(std::span<const Complex> factors, const Matrix& source, std::span<const int> places,
                 Matrix& target) {
  for (int i = 0; i < target.rows(); ++i)
    if (factors[i] != 0.0f) add_planes(factors[i], row(source, places[i]), row(target, i), target.cols());
}

void project_out(const Matrix& directions, int first_direction, int count, Matrix& rows, int first, int end) {
  thread_local std::vector<Complex> buffer;
  buffer.resize(count);
  Complex* const overlaps = buffer.data();
  const int cols = rows.cols();
  for (int i = first; i < end && count > 0; ++i) {
    const auto y = row(rows, i);
    for (int k = 0; k < count; ++k) overlaps[k] = -dot_planes(row(directions, first_direction + k), y, cols);
    for (int k = 0; k < count; ++k) add_planes(overlaps[k], row(directions, first_direction + k), y, cols);
  }
}

Deflation::Deflation(Matrix matrix)
    : rest_(std::move(matrix)),
      weights_(rest_.rows()),
      energies_(energies_by_row(rest_)),
      energy_left_(std::accumulate(energies_.begin(), energies_.end(), 0.0)) {}

float Deflation::find() {
  const int rows = rest_.rows(), cols = rest_.cols();
  const auto pivot = static_cast<int>(std::ranges::max_element(energies_) - energies_.begin());
  const float unit = 1 / energies_[pivot];  // keeps the squares below within single precision
  float length = 0;
  for (int i = 0; i < rows; ++i) {
    weights_[i] = unit * dot_planes(row(rest_, pivot), row(rest_, i), cols);
    length += std::norm(weights_[i]);
  }
  for (Complex& weight : weights_) weight *= 1 / std::sqrt(length);

  pattern_.reset(1, cols);
  const auto pattern = row(pattern_, 0);
  Packet taken = splat(0);
  for (int col = 0; col < cols; col += kLanes) {
    Lanes total;
    for (int i = 0; i < rows; ++i) total = total + conj(splat(weights_[i])) * row(rest_, i)[col];
    pattern.put(col, total);
    taken = padd(taken, norm(total));
  }
  return predux(taken);
}

void Deflation::remove() {
  const int rows = rest_.rows(), cols = rest_.cols();
  const auto pattern = row(pattern_, 0);
  double left = 0;
  for (int i = 0; i < rows; ++i) {
    const auto out = row(rest_, i);
    const Lanes by = splat(-weights_[i]);
    Packet squares = splat(0);
    for (int col = 0; col < cols; col += kLanes) {
      const Lanes value = multiply_add(by, pattern[col], out[col]);
      out.put(col, value);
      squares = padd(squares, norm(value));
    }
    left += energies_[i] = predux(squares);
  }
  energy_left_ = left;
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
