// Dense linear algebra on Matrix, written on Eigen's SIMD layer. At the sizes met here (tens of rows),
// Eigen's public products and Cholesky factor each slow whole jobs by over 10%: see bench/rivals and
// docs/performance.md. Outputs must not alias inputs.
#pragma once

#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// The left factor of a product. Transposing or conjugating it costs nothing.
struct Factor {
  Factor(const Matrix& source, bool transpose = false, bool conjugate = false)
      : matrix(source), is_transposed(transpose), is_conjugated(conjugate) {}
  int rows() const { return is_transposed ? matrix.cols() : matrix.rows(); }
  int cols() const { return is_transposed ? matrix.rows() : matrix.cols(); }

  const Matrix& matrix;
  bool is_transposed, is_conjugated;
};
inline Factor transposed(const Matrix& matrix) { return {matrix, true, false}; }
inline Factor conjugated(const Matrix& matrix) { return {matrix, false, true}; }
inline Factor adjoint(const Matrix& matrix) { return {matrix, true, true}; }

void multiply(Factor left, const Matrix& right, Matrix& product);
void add_product(Factor left, const Matrix& right, Matrix& target);
void subtract_product(Factor left, const Matrix& right, Matrix& target);
/// product = lower * right, for a lower-triangular left factor.
void multiply_lower(const Matrix& lower, const Matrix& right, Matrix& product);
/// lower^H * right
Matrix adjoint_lower_product(const Matrix& lower, const Matrix& right);

/// Hermitian matrices are held by their upper triangle; what lies below it is finite and meaningless.
/// gram = vectors^H vectors.
void gram_matrix(const Matrix& vectors, Matrix& gram);
void subtract_gram(const Matrix& vectors, Matrix& target);
void fill_lower_triangle(Matrix& hermitian);

/// Overwrites a Hermitian matrix with R, where R^H R is the matrix. False if it is not positive definite.
/// Any columns to the right of the square are multiplied by R^-H.
bool cholesky(Matrix& hermitian);
/// inverse = R^-H, lower triangular: it whitens the matrix, and inverse^H inverse is the matrix's inverse.
void invert_cholesky(const Matrix& factor, Matrix& inverse);

/// Returns the target.
Matrix& assign(Factor source, Matrix& target);
void conjugate(Matrix& matrix);
void scale(Matrix& matrix, float factor);
void add_scaled(const Matrix& source, float factor, Matrix& target);
void multiply_entries(const Matrix& factors, Matrix& target);
void scale_rows(std::span<const float> factors, Matrix& target);
/// Row i of the target is multiplied by factors(0, i), or by its conjugate.
void scale_rows(Factor factors, Matrix& target);
/// target(i, j) = source(i, j) * factors(0, j).
void scale_columns(const Matrix& source, const Matrix& factors, Matrix& target);

/// dots(0, j) = sum_i conj(left(i, j)) * right(i, j).
void column_dots(const Matrix& left, const Matrix& right, Matrix& dots);
/// dots(0, i) = sum_j matrix(i, j) * vector(0, j).
void row_dots(const Matrix& matrix, const Matrix& vector, Matrix& dots);
/// Re sum_ij conj(left(i, j)) * right(i, j).
double inner_product(const Matrix& left, const Matrix& right);
inline double energy(const Matrix& matrix) { return inner_product(matrix, matrix); }
void row_energies(const Matrix& matrix, std::vector<float>& energies);
void column_energies(const Matrix& matrix, std::vector<float>& energies);

/// Columns [first, first + count) as a matrix of their own, and the reverse.
void copy_columns(const Matrix& source, int first, int count, Matrix& target);
void paste_columns(const Matrix& source, int first, Matrix& target, int first_row = 0);

}  // namespace ckmap
