// Matrix products as values, so that the builder's formulas name their results.
#pragma once

#include <Eigen/Core>
#include <cmath>

#include "linalg/linalg.hpp"

namespace ckmap::fitting {

inline Matrix times(Factor left, const Matrix& right) {
  Matrix result;
  multiply(left, right, result);
  return result;
}

inline Matrix lower_times(const Matrix& lower, const Matrix& right) {
  Matrix result;
  multiply_lower(lower, right, result);
  return result;
}

inline Matrix copy_of(Factor factor) {
  Matrix result;
  assign(factor, result);
  return result;
}

inline Matrix with_rows_scaled(Matrix matrix, std::span<const float> factors) {
  if (!factors.empty()) scale_rows(factors, matrix);
  return matrix;
}

inline Matrix columns_from(const Matrix& matrix, int first, int count) {
  Matrix result;
  copy_columns(matrix, first, count, result);
  return result;
}

/// Returns the amplitude that the matrix was divided by, or zero if it is all zero.
inline double bring_to_unit_power(Matrix& matrix) {
  float peak = 0;
  for (int i = 0; i < matrix.rows(); ++i)
    peak = std::max(peak,
                    Eigen::Map<const Eigen::ArrayXf>(matrix.real(i), matrix.row_stride()).abs().maxCoeff());
  if (!std::isnormal(peak)) return 0;
  scale(matrix, 1 / peak);
  const double level = std::sqrt(energy(matrix) / (1.0 * matrix.rows() * matrix.cols()));
  scale(matrix, static_cast<float>(1 / level));
  return peak * level;
}

}  // namespace ckmap::fitting
