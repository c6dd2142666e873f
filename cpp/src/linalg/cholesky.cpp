#include <cmath>

#include "linalg/block_product.hpp"
#include "linalg/lanes.hpp"

namespace ckmap {
namespace {

using namespace simd;

// target(i, cols) -= sum over k in [first, i) of conj(factor(k, i)) * target(k, cols), then times `scale`.
EIGEN_ALWAYS_INLINE void finish_row(const Matrix& factor, Matrix& target, int first, int i, Range cols,
                                    float scale) {
  Lanes weights[kTileRows];
  for (int k = first; k < i; ++k) weights[k - first] = splat(-factor(k, i));
  const std::ptrdiff_t stride = target.row_stride();
  const auto top = row(target, first), out = row(target, i);
  for (int col = cols.begin / kLanes * kLanes; col < cols.end; col += kLanes) {
    Lanes value = out[col];
    for (int k = 0; k < i - first; ++k)
      value = multiply_add<true>(weights[k], RowPlanes<float>{top.re + k * stride, top.im + k * stride}[col],
                                 value);
    out.put(col, value * splat(scale));
  }
}

}  // namespace

bool cholesky(Matrix& hermitian) {
  const int size = hermitian.rows(), cols = hermitian.cols();
  for (int first = 0; first < size; first += kTileRows) {
    const int end = std::min(first + kTileRows, size);
    block_product(adjoint(hermitian), hermitian, hermitian, {first, end}, {0, first}, {first, cols},
                  Update::subtract);
    for (int i = first; i < end; ++i) {
      float pivot = hermitian.real(i)[i];
      for (int k = first; k < i; ++k) pivot -= std::norm(hermitian(k, i));
      if (!(pivot > 0) || !std::isfinite(pivot)) return false;
      const float root = std::sqrt(pivot);
      finish_row(hermitian, hermitian, first, i, {i, cols}, 1 / root);
      hermitian.set(i, i, root);
    }
  }
  for (int i = 1; i < size; ++i) {
    const auto out = row(hermitian, i);
    for (int col = 0; col < i; col += kLanes) out.put(col, out[col] * from_lane(std::min(i - col, kLanes)));
  }
  return true;
}

void invert_cholesky(const Matrix& factor, Matrix& inverse) {
  const int size = factor.rows();
  inverse.reset(size, size);
  for (int i = 0; i < size; ++i) inverse.real(i)[i] = 1;
  for (int first = 0; first < size; first += kTileRows) {
    const int end = std::min(first + kTileRows, size);
    // Rows above a strip of columns are zero in it.
    for (int col = 0; col < first; col += 2 * kLanes)
      block_product(adjoint(factor), inverse, inverse, {first, end}, {col, first},
                    {col, std::min(col + 2 * kLanes, first)}, Update::subtract);
    for (int i = first; i < end; ++i)
      finish_row(factor, inverse, first, i, {0, i + 1}, 1 / factor.real(i)[i]);
  }
}

}  // namespace ckmap
