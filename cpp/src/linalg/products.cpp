#include "linalg/block_product.hpp"
#include "linalg/lanes.hpp"

namespace ckmap {
namespace {

using namespace simd;

// Two vectors by four rows need 16 accumulators, which only a 32-register instruction set can spare.
constexpr int kTileVectors = kLanes == 16 ? 2 : 1;

struct Tile {
  const float *left, *right;
  float* target;
  std::ptrdiff_t left_row_step, left_inner_step, left_plane, right_plane, target_plane;
  int depth;
  Update update;
};

template <int kRows, int kVectors, bool kConjugate>
EIGEN_ALWAYS_INLINE void multiply_tile(const Tile& tile) {
  Lanes sums[kRows][kVectors];
  const float *left = tile.left, *right = tile.right;
  for (int k = 0; k < tile.depth; ++k, left += tile.left_inner_step, right += 2 * tile.right_plane) {
    Lanes entries[kVectors];
    for (int v = 0; v < kVectors; ++v)
      entries[v] = {load(right + v * kLanes), load(right + tile.right_plane + v * kLanes)};
#pragma GCC unroll 4
    for (int r = 0; r < kRows; ++r) {
      const float* entry = left + r * tile.left_row_step;
      const Lanes factor{splat(entry[0]), splat(entry[tile.left_plane])};
      for (int v = 0; v < kVectors; ++v)
        sums[r][v] = multiply_add<kConjugate>(factor, entries[v], sums[r][v]);
    }
  }
#pragma GCC unroll 4
  for (int r = 0; r < kRows; ++r) {
    float* start = tile.target + 2 * r * tile.target_plane;
    const RowPlanes<float> out{start, start + tile.target_plane};
#pragma GCC unroll 2
    for (int v = 0; v < kVectors; ++v) {
      const int col = v * kLanes;
      if (tile.update == Update::assign)
        out.put(col, sums[r][v]);
      else
        out.put(col, tile.update == Update::add ? out[col] + sums[r][v] : out[col] - sums[r][v]);
    }
  }
}

template <int kVectors, bool kConjugate>
EIGEN_DONT_INLINE void multiply_strip(const Tile& first, int rows) {
  Tile tile = first;
  for (; rows >= kTileRows; rows -= kTileRows) {
    multiply_tile<kTileRows, kVectors, kConjugate>(tile);
    tile.left += kTileRows * tile.left_row_step;
    tile.target += 2 * kTileRows * tile.target_plane;
  }
  if (rows == 3) multiply_tile<3, kVectors, kConjugate>(tile);
  if (rows == 2) multiply_tile<2, kVectors, kConjugate>(tile);
  if (rows == 1) multiply_tile<1, kVectors, kConjugate>(tile);
}

template <bool kConjugate>
void multiply_strips(Tile& tile, int rows, int cols) {
  for (; cols > (kTileVectors - 1) * kLanes; cols -= kTileVectors * kLanes) {
    multiply_strip<kTileVectors, kConjugate>(tile, rows);
    tile.right += kTileVectors * kLanes;
    tile.target += kTileVectors * kLanes;
  }
  if (cols > 0) multiply_strip<1, kConjugate>(tile, rows);
}

void whole_product(Factor left, const Matrix& right, Matrix& target, Update update) {
  // Long sums go in slices, so that a strip of the right factor stays in the first-level cache.
  constexpr int kSlice = 96;
  int begin = 0;
  do {
    const int end = right.rows() - begin < kSlice * 4 / 3 ? right.rows() : begin + kSlice;
    block_product(left, right, target, {0, left.rows()}, {begin, end}, {0, right.padded_cols()}, update);
    if (update == Update::assign) update = Update::add;
    begin = end;
  } while (begin < right.rows());
}

void upper_product(const Matrix& vectors, Matrix& target, Update update) {
  const int size = vectors.cols();
  for (int i = 0; i < size; i += kLanes)
    block_product(adjoint(vectors), vectors, target, {i, std::min(i + kLanes, size)}, {0, vectors.rows()},
                  {i, size}, update);
}

}  // namespace

void block_product(Factor left, const Matrix& right, Matrix& target, Range rows, Range inner, Range cols,
                   Update update) {
  const int first_col = cols.begin / kLanes * kLanes, height = rows.end - rows.begin;
  if (height <= 0 || cols.end <= first_col) return;
  if (inner.end <= inner.begin) {
    for (int i = rows.begin; i < rows.end && update == Update::assign; ++i)
      for (int col = first_col; col < cols.end; col += kLanes) row(target, i).put(col, {});
    return;
  }
  const std::ptrdiff_t stride = left.matrix.row_stride();
  const std::ptrdiff_t row_step = left.is_transposed ? 1 : stride,
                       inner_step = left.is_transposed ? stride : 1;
  Tile tile{left.matrix.real(0) + rows.begin * row_step + inner.begin * inner_step,
            right.real(inner.begin) + first_col,
            target.real(rows.begin) + first_col,
            row_step,
            inner_step,
            left.matrix.padded_cols(),
            right.padded_cols(),
            target.padded_cols(),
            inner.end - inner.begin,
            update};
  if (left.is_conjugated)
    multiply_strips<true>(tile, height, cols.end - first_col);
  else
    multiply_strips<false>(tile, height, cols.end - first_col);
}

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
