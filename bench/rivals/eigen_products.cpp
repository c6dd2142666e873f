// The products by Eigen's real product, which is its fastest and works on ckmap's planes without a copy.
#include "linalg/block_product.hpp"
#include "rivals.hpp"

namespace ckmap {

decltype(multiply) own_multiply, own_add_product, own_subtract_product;
decltype(multiply_lower) own_multiply_lower;
decltype(gram_matrix) own_gram_matrix, own_subtract_gram;
decltype(block_product) own_block_product;

namespace {

bool use_own() { return active_rival != Rival::products; }

void eigen_product(Factor left, const Matrix& right, Matrix& target, Range rows, Range inner, Range cols,
                   Update update, RowShifts shifts = {}) {
  const int height = rows.end - rows.begin, depth = inner.end - inner.begin;
  const int width = std::min(cols.end, right.cols()) - cols.begin;
  if (height <= 0 || width <= 0) return;
  for (const bool imaginary : {false, true}) {
    auto out = plane(target, imaginary).block(shifts.target + rows.begin, cols.begin, height, width);
    if (update == Update::assign) out.setZero();
    for (const bool left_imaginary : {false, true}) {
      const bool negative =
          (update == Update::subtract) ^ (left_imaginary && left.is_conjugated == imaginary);
      const float sign = negative ? -1 : 1;
      const Plane a = plane(left.matrix, left_imaginary), b = plane(right, imaginary != left_imaginary);
      const auto part = b.block(shifts.right + inner.begin, cols.begin, depth, width);
      if (left.is_transposed)
        out.noalias() += sign * a.block(inner.begin, rows.begin, depth, height).transpose() * part;
      else
        out.noalias() += sign * a.block(rows.begin, inner.begin, height, depth) * part;
    }
  }
}

void eigen_product(Factor left, const Matrix& right, Matrix& target, Update update) {
  eigen_product(left, right, target, {0, left.rows()}, {0, right.rows()}, {0, right.cols()}, update);
}

// Half the arithmetic of a whole product, in strips wide enough for Eigen's kernel.
constexpr int kStrip = 48;

void eigen_upper_product(const Matrix& vectors, Matrix& target, Update update) {
  const int size = vectors.cols();
  for (int i = 0; i < size; i += kStrip)
    eigen_product(adjoint(vectors), vectors, target, {i, std::min(i + kStrip, size)}, {0, vectors.rows()},
                  {i, size}, update);
}

}  // namespace

void block_product(Factor left, const Matrix& right, Matrix& target, Range rows, Range inner, Range cols,
                   Update update, RowShifts shifts) {
  if (use_own()) return own_block_product(left, right, target, rows, inner, cols, update, shifts);
  // Callers count on the padding of the rows being written.
  for (int i = rows.begin; i < rows.end && update == Update::assign; ++i)
    for (int j = target.cols(); j < target.padded_cols(); ++j) target.set(shifts.target + i, j, 0);
  eigen_product(left, right, target, rows, inner, cols, update, shifts);
}

void multiply(Factor left, const Matrix& right, Matrix& product) {
  if (use_own()) return own_multiply(left, right, product);
  product.reset(left.rows(), right.cols());
  eigen_product(left, right, product, Update::add);
}

void add_product(Factor left, const Matrix& right, Matrix& target) {
  use_own() ? own_add_product(left, right, target) : eigen_product(left, right, target, Update::add);
}

void subtract_product(Factor left, const Matrix& right, Matrix& target) {
  use_own() ? own_subtract_product(left, right, target)
            : eigen_product(left, right, target, Update::subtract);
}

void multiply_lower(const Matrix& lower, const Matrix& right, Matrix& product) {
  if (use_own()) return own_multiply_lower(lower, right, product);
  product.reset(lower.rows(), right.cols());
  for (int i = 0; i < lower.rows(); i += kStrip) {
    const int end = std::min(i + kStrip, lower.rows());
    eigen_product(lower, right, product, {i, end}, {0, end}, {0, right.cols()}, Update::add);
  }
}

void gram_matrix(const Matrix& vectors, Matrix& gram) {
  if (use_own()) return own_gram_matrix(vectors, gram);
  gram.reset(vectors.cols(), vectors.cols());
  eigen_upper_product(vectors, gram, Update::add);
}

void subtract_gram(const Matrix& vectors, Matrix& target) {
  use_own() ? own_subtract_gram(vectors, target) : eigen_upper_product(vectors, target, Update::subtract);
}

}  // namespace ckmap
