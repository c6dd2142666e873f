// The operations of linalg.hpp as functions that return their result.
#pragma once

#include <cmath>

#include "linalg/linalg.hpp"

namespace ckmap {

inline Matrix evaluated(Factor source) {
  Matrix result;
  assign(source, result);
  return result;
}

inline Matrix operator*(Factor left, const Matrix& right) {
  Matrix result;
  multiply(left, right, result);
  return result;
}

inline Matrix operator+(Matrix left, const Matrix& right) {
  add_scaled(right, 1, left);
  return left;
}

inline Matrix operator-(Matrix left, const Matrix& right) {
  add_scaled(right, -1, left);
  return left;
}

inline Matrix operator*(float factor, Matrix matrix) {
  scale(matrix, factor);
  return matrix;
}

inline Matrix lower_product(const Matrix& lower, const Matrix& right) {
  Matrix result;
  multiply_lower(lower, right, result);
  return result;
}

inline Matrix entrywise_product(Matrix left, const Matrix& right) {
  multiply_entries(right, left);
  return left;
}

/// The upper triangle of vectors^H vectors.
inline Matrix gram_of(const Matrix& vectors) {
  Matrix result;
  gram_matrix(vectors, result);
  return result;
}

/// A Hermitian matrix with both its triangles.
inline Matrix whole(Matrix hermitian) {
  fill_lower_triangle(hermitian);
  return hermitian;
}

inline Matrix with_scaled_rows(std::span<const float> factors, Matrix matrix) {
  scale_rows(factors, matrix);
  return matrix;
}

inline Matrix with_scaled_rows(Factor factors, Matrix matrix) {
  scale_rows(factors, matrix);
  return matrix;
}

inline Matrix plus_identity(float factor, Matrix square) {
  for (int i = 0; i < square.rows(); ++i) square.real(i)[i] += factor;
  return square;
}

inline double trace_of(const Matrix& square) {
  double total = 0;
  for (int i = 0; i < square.rows(); ++i) total += square.real(i)[i];
  return total;
}

inline Matrix rows_of(const Matrix& source, int first, int count) {
  Matrix result;
  result.reshape(count, source.cols());
  std::copy_n(source.real(first), count * source.row_stride(), result.real(0));
  return result;
}

/// `rows` count from `first`, the number of the source's first row.
inline Matrix chosen_rows(const Matrix& source, std::span<const int> rows, int first = 0) {
  Matrix chosen;
  chosen.reshape(static_cast<int>(rows.size()), source.cols());
  for (int i = 0; i < chosen.rows(); ++i) chosen.set_row(i, source, rows[i] - first);
  return chosen;
}

inline Matrix columns_of(const Matrix& source, int first, int count) {
  Matrix result;
  copy_columns(source, first, count, result);
  return result;
}

inline std::vector<float> energies_by_row(const Matrix& matrix) {
  std::vector<float> energies;
  row_energies(matrix, energies);
  return energies;
}

inline std::vector<float> energies_by_column(const Matrix& matrix) {
  std::vector<float> energies;
  column_energies(matrix, energies);
  return energies;
}

inline std::vector<float> roots_of(std::span<const float> values) {
  std::vector<float> roots(values.begin(), values.end());
  for (float& root : roots) root = std::sqrt(root);
  return roots;
}

/// One over the square root of each value, or zero for a zero.
inline std::vector<float> inverse_roots_of(std::span<const float> values) {
  std::vector<float> roots = roots_of(values);
  for (float& root : roots) root = root > 0 ? 1 / root : 0;
  return roots;
}

}  // namespace ckmap
