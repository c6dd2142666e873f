#include "linalg/block_product.hpp"

#include <type_traits>

#include "linalg/lanes.hpp"

namespace ckmap {
namespace {

using namespace simd;

// Two vectors by four rows need 16 accumulators, which only a 32-register instruction set can spare.
constexpr int kTileVectors = kLanes == 16 ? 2 : 1;

// Passed by value: vector stores may alias anything in memory, which would force every field to be reloaded.
struct Operands {
  const float *left, *right;
  float* target;
  std::ptrdiff_t left_plane, right_plane, target_plane;
  int depth;
  Update update;
};

// A sum of products a * b, or conj(a) * b.
template <bool kConjugate>
struct PlainSum {
  EIGEN_ALWAYS_INLINE void add(Lanes a, Lanes b) { total = multiply_add<kConjugate>(a, b, total); }
  EIGEN_ALWAYS_INLINE Lanes value() const { return total; }

  Lanes total;
};

// Gauss's three multiplications in place of four. A tile shares the additions, but needs half as many
// registers again.
template <bool kConjugate>
struct GaussSum {
  EIGEN_ALWAYS_INLINE void add(Lanes a, Lanes b) {
    reals = pmadd(a.re, b.re, reals);
    imaginaries = pmadd(a.im, b.im, imaginaries);
    mixed = pmadd(kConjugate ? psub(a.re, a.im) : padd(a.re, a.im), padd(b.re, b.im), mixed);
  }
  EIGEN_ALWAYS_INLINE Lanes value() const {
    const Packet sum = padd(reals, imaginaries), difference = psub(reals, imaginaries);
    return kConjugate ? Lanes{sum, psub(mixed, difference)} : Lanes{difference, psub(mixed, sum)};
  }

  Packet reals = splat(0), imaginaries = splat(0), mixed = splat(0);
};

template <int kRows, int kVectors, bool kTranspose, bool kConjugate>
EIGEN_ALWAYS_INLINE void multiply_tile(const Operands at) {
  std::conditional_t<kLanes == 16 && kRows == kTileRows, GaussSum<kConjugate>, PlainSum<kConjugate>>
      sums[kRows][kVectors];
  const std::ptrdiff_t row_step = kTranspose ? 1 : 2 * at.left_plane,
                       inner_step = kTranspose ? 2 * at.left_plane : 1;
  const float *left = at.left, *right = at.right, *const end = left + at.depth * inner_step;
  do {
#pragma GCC unroll 4
    for (int r = 0; r < kRows; ++r) {
      const Lanes factor{load_splat(left + r * row_step), load_splat(left + r * row_step + at.left_plane)};
#pragma GCC unroll 4
      for (int v = 0; v < kVectors; ++v)
        sums[r][v].add(factor, RowPlanes<const float>{right, right + at.right_plane}[v * kLanes]);
    }
    right += 2 * at.right_plane;
  } while ((left += inner_step) != end);
  const auto write = [&](auto combine) {
    float* start = at.target;
#pragma GCC unroll 4
    for (int r = 0; r < kRows; ++r, start += 2 * at.target_plane) {
      const RowPlanes<float> out{start, start + at.target_plane};
#pragma GCC unroll 4
      for (int v = 0; v < kVectors; ++v) out.put(v * kLanes, combine(out[v * kLanes], sums[r][v].value()));
    }
  };
  if (at.update == Update::assign) return write([](Lanes, Lanes sum) { return sum; });
  const Packet sign = splat(at.update == Update::add ? 1.f : -1.f);
  write([sign](Lanes old, Lanes sum) { return old + sum * sign; });
}

// One band of kRows rows, in tiles of kVectors vectors and then of fewer.
template <int kRows, int kVectors, bool kTranspose, bool kConjugate>
EIGEN_ALWAYS_INLINE void multiply_band(Operands at, int vectors) {
  for (; vectors >= kVectors;
       vectors -= kVectors, at.right += kVectors * kLanes, at.target += kVectors * kLanes)
    multiply_tile<kRows, kVectors, kTranspose, kConjugate>(at);
  if constexpr (kVectors > 1) multiply_band<kRows, kVectors / 2, kTranspose, kConjugate>(at, vectors);
}

// The last rows take wider tiles, which keeps enough sums in flight to hide the multiply-add's latency.
template <bool kTranspose, bool kConjugate>
void multiply_bands(Operands at, int rows, int vectors) {
  const auto advance = [&](int count) {
    at.left += count * (kTranspose ? 1 : 2 * at.left_plane);
    at.target += count * 2 * at.target_plane;
  };
  for (; rows >= kTileRows; rows -= kTileRows, advance(kTileRows))
    multiply_band<kTileRows, kTileVectors, kTranspose, kConjugate>(at, vectors);
  for (; rows >= 2; rows -= 2, advance(2)) multiply_band<2, 2, kTranspose, kConjugate>(at, vectors);
  if (rows == 1) multiply_band<1, 4, kTranspose, kConjugate>(at, vectors);
}

}  // namespace

void block_product(Factor left, const Matrix& right, Matrix& target, Range rows, Range inner, Range cols,
                   Update update, RowShifts shifts) {
  const int first_col = cols.begin / kLanes * kLanes, height = rows.end - rows.begin;
  // Vectors that lie wholly in the padding, and empty sums, are zero.
  const int vectors = inner.end > inner.begin
                          ? std::max(std::min(cols.end, right.cols()) - first_col + kLanes - 1, 0) / kLanes
                          : 0;
  if (update == Update::assign)
    for (int col = first_col + vectors * kLanes; col < cols.end; col += kLanes)
      for (int i = rows.begin; i < rows.end; ++i) row(target, shifts.target + i).put(col, {});
  if (height <= 0 || vectors == 0) return;
  const Operands at{left.is_transposed ? left.matrix.real(inner.begin) + rows.begin
                                       : left.matrix.real(rows.begin) + inner.begin,
                    right.real(shifts.right + inner.begin) + first_col,
                    target.real(shifts.target + rows.begin) + first_col,
                    left.matrix.padded_cols(),
                    right.padded_cols(),
                    target.padded_cols(),
                    inner.end - inner.begin,
                    update};
  if (left.is_transposed)
    (left.is_conjugated ? multiply_bands<true, true> : multiply_bands<true, false>)(at, height, vectors);
  else
    (left.is_conjugated ? multiply_bands<false, true> : multiply_bands<false, false>)(at, height, vectors);
}

}  // namespace ckmap
