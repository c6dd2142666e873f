#include "linalg/block_product.hpp"

namespace ckmap {
namespace {

// Calls `part` for slices of a long sum and of a wide right factor, each of which stays in the first-level
// cache while all rows of the left factor pass.
template <class Part>
void in_slices(const Matrix& right, Update update, Part part) {
  constexpr int kWidth = 64, kEntries = 3072;
  for (int col = 0; col < right.padded_cols(); col += kWidth) {
    const Range cols{col, std::min(col + kWidth, right.padded_cols())};
    const int slices = std::max((right.rows() * (cols.end - col) + kEntries - 1) / kEntries, 1);
    const int depth = (right.rows() + slices - 1) / slices;
    for (int slice = 0; slice < slices; ++slice)
      part(Range{slice * depth, std::min((slice + 1) * depth, right.rows())}, cols,
           slice > 0 && update == Update::assign ? Update::add : update);
  }
}

void whole_product(Factor left, const Matrix& right, Matrix& target, Update update) {
  in_slices(right, update, [&](Range inner, Range cols, Update how) {
    block_product(left, right, target, {0, left.rows()}, inner, cols, how);
  });
}

void upper_product(const Matrix& vectors, Matrix& target, Update update) {
  constexpr int kStep = 2 * kTileRows;
  in_slices(vectors, update, [&](Range inner, Range cols, Update how) {
    const int end = std::min(cols.end, vectors.cols());
    for (int i = 0; i < end; i += kStep)
      block_product(adjoint(vectors), vectors, target, {i, std::min(i + kStep, end)}, inner,
                    {std::max(i, cols.begin), end}, how);
  });
}

}  // namespace

void multiply(Factor left, const Matrix& right, Matrix& product) {
  product.reshape(left.rows(), right.cols());
  whole_product(left, right, product, Update::assign);
}

void add_product(Factor left, const Matrix& right, Matrix& target) {
  whole_product(left, right, target, Update::add);
}

void subtract_product(Factor left, const Matrix& right, Matrix& target) {
  whole_product(left, right, target, Update::subtract);
}

void multiply_lower(const Matrix& lower, const Matrix& right, Matrix& product) {
  product.reshape(lower.rows(), right.cols());
  for (int i = 0; i < lower.rows(); i += kTileRows) {
    const int end = std::min(i + kTileRows, lower.rows());
    block_product(lower, right, product, {i, end}, {0, end}, {0, right.padded_cols()}, Update::assign);
  }
}

void gram_matrix(const Matrix& vectors, Matrix& gram) {
  gram.reset(vectors.cols(), vectors.cols());
  upper_product(vectors, gram, Update::assign);
}

void subtract_gram(const Matrix& vectors, Matrix& target) {
  upper_product(vectors, target, Update::subtract);
}

}  // namespace ckmap
