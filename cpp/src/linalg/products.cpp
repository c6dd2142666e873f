#include "linalg/block_product.hpp"

namespace ckmap {
namespace {

// Calls `part` for slices of a long sum and of a wide right factor, each of which stays in the first-level
// cache while all rows of the left factor pass.
template <class Part>
void in_slices(const Matrix& right, Range inner, Update update, Part part) {
  constexpr int kWidth = 64, kEntries = 3072;
  for (int col = 0; col < right.padded_cols(); col += kWidth) {
    const Range cols{col, std::min(col + kWidth, right.padded_cols())};
    const int slices = std::max((inner.size() * (cols.end - col) + kEntries - 1) / kEntries, 1);
    const int depth = (inner.size() + slices - 1) / slices;
    for (int slice = 0, first = inner.begin; slice < slices; ++slice, first += depth)
      part(Range{first, std::min(first + depth, inner.end)}, cols,
           slice > 0 && update == Update::assign ? Update::add : update);
  }
}

// Updates the target by part(inner, target, update) over all rows of `right`, a long sum in pieces.
template <class Part>
void long_sum(const Matrix& right, Matrix& target, Update update, Part part) {
  if (Pieces(right).count() == 1) return part(Range{0, right.rows()}, target, update);
  const auto of_piece = [&](Range inner) {
    Matrix sum(target.rows(), target.cols());
    part(inner, sum, Update::assign);
    return sum;
  };
  Matrix sum = sum_of_pieces(right.rows(), right.row_stride(), of_piece,
                             [](const Matrix& term, Matrix& total) { add_scaled(term, 1, total); });
  if (update == Update::assign)
    target = std::move(sum);
  else
    add_scaled(sum, update == Update::add ? 1 : -1, target);
}

void whole_product(Factor left, const Matrix& right, Matrix& target, Update update) {
  const auto part = [&](Range rows, Range inner, Matrix& out, Update how) {
    in_slices(right, inner, how, [&](Range slice, Range cols, Update now) {
      block_product(left, right, out, rows, slice, cols, now);
    });
  };
  if (left.rows() < right.rows())
    return long_sum(right, target, update,
                    [&](Range inner, Matrix& out, Update how) { part({0, left.rows()}, inner, out, how); });
  for_each_piece(Pieces(target), [&](Range rows) { part(rows, {0, right.rows()}, target, update); });
}

void upper_product(const Matrix& vectors, Matrix& target, Update update) {
  constexpr int kStep = 2 * kTileRows;
  long_sum(vectors, target, update, [&](Range inner, Matrix& out, Update how) {
    in_slices(vectors, inner, how, [&](Range slice, Range cols, Update now) {
      const int end = std::min(cols.end, vectors.cols());
      for (int i = 0; i < end; i += kStep)
        block_product(adjoint(vectors), vectors, out, {i, std::min(i + kStep, end)}, slice,
                      {std::max(i, cols.begin), end}, now);
    });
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

Matrix adjoint_lower_product(const Matrix& lower, const Matrix& right) {
  Matrix product;
  product.reshape(lower.cols(), right.cols());
  for (int i = 0; i < lower.cols(); i += kTileRows)
    block_product(adjoint(lower), right, product, {i, std::min(i + kTileRows, lower.cols())},
                  {i, lower.rows()}, {0, right.padded_cols()}, Update::assign);
  return product;
}

void gram_matrix(const Matrix& vectors, Matrix& gram) {
  gram.reset(vectors.cols(), vectors.cols());
  upper_product(vectors, gram, Update::assign);
}

void subtract_gram(const Matrix& vectors, Matrix& target) {
  upper_product(vectors, target, Update::subtract);
}

}  // namespace ckmap
