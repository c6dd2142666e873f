#include "signal/fourier.hpp"

#include <utility>

#include "linalg/lanes.hpp"
#include "signal/axis.hpp"

namespace ckmap {
namespace {

using namespace simd;

int smooth_size(int minimum) {
  int best = 1;
  while (best < minimum) best *= 2;
  for (int odd = 3; odd < best; odd *= 3) {
    int size = odd;
    while (size < minimum) size *= 2;
    best = std::min(best, size);
  }
  return best;
}

template <int kRadix>
EIGEN_ALWAYS_INLINE void butterfly(Lanes (&x)[kRadix]) {
  if constexpr (kRadix == 2) {
    const Lanes difference = x[0] - x[1];
    x[0] = x[0] + x[1];
    x[1] = difference;
  } else if constexpr (kRadix == 3) {
    const Lanes pair = x[1] + x[2], middle = x[0] - pair * splat(0.5f);
    const Lanes side = times_i(x[1] - x[2]) * splat(std::numbers::sqrt3_v<float> / 2);
    x[0] = x[0] + pair;
    x[1] = middle + side;
    x[2] = middle - side;
  } else {
    const Lanes even_sum = x[0] + x[2], even_difference = x[0] - x[2];
    const Lanes odd_sum = x[1] + x[3], odd_difference = times_i(x[1] - x[3]);
    x[0] = even_sum + odd_sum;
    x[1] = even_difference + odd_difference;
    x[2] = even_sum - odd_sum;
    x[3] = even_difference - odd_difference;
  }
}

// A strided sequence of complex vectors.
struct Column {
  float* data;
  std::ptrdiff_t step, plane;
  EIGEN_ALWAYS_INLINE Lanes operator[](int i) const {
    return {load(data + i * step), load(data + i * step + plane)};
  }
  EIGEN_ALWAYS_INLINE void put(int i, Lanes value) const {
    store(data + i * step, value.re);
    store(data + i * step + plane, value.im);
  }
};

// One self-sorting (Stockham) pass over `groups` interleaved transforms of kRadix * length points.
template <int kRadix>
void pass(const Complex* roots, int root_step, int groups, int length, const Column in, const Column out) {
  for (int p = 0; p < length; ++p) {
    Lanes twiddles[kRadix];
    for (int k = 1; k < kRadix; ++k) twiddles[k] = splat(roots[k * p * root_step]);
    for (int q = 0; q < groups; ++q) {
      Lanes x[kRadix];
      for (int k = 0; k < kRadix; ++k) x[k] = in[q + groups * (p + k * length)];
      butterfly(x);
      if (p > 0)
        for (int k = 1; k < kRadix; ++k) x[k] = x[k] * twiddles[k];
      for (int k = 0; k < kRadix; ++k) out.put(q + groups * (kRadix * p + k), x[k]);
    }
  }
}

// Transforms `points` values in `in`, with `spare` as scratch, and writes the last pass to `out`.
void transform_column(const std::vector<Complex>& roots, int points, Column in, Column spare,
                      const Column out) {
  if (points == 1) out.put(0, in[0]);
  for (int groups = 1; groups < points;) {
    const int left = points / groups, radix = left % 3 == 0 ? 3 : left % 4 == 0 ? 4 : 2;
    const auto step = radix == 4 ? pass<4> : radix == 2 ? pass<2> : pass<3>;
    step(roots.data(), static_cast<int>(roots.size()) / left, groups, left / radix, in,
         left == radix ? out : spare);
    std::swap(in, spare);
    groups *= radix;
  }
}

}  // namespace

Fourier::Fourier(int minimum_size) : roots_(smooth_size(minimum_size)) {
  for (int k = 0; k < size(); ++k) roots_[k] = Complex(std::polar(1.0, kTwoPi * k / size()));
}

// The bins of each residue modulo a small number are a shorter transform of the folded samples. Taken one
// vector of columns at a time, that one fits the first-level cache.
void fourier_transform(const std::vector<Complex>& roots, const Matrix& samples, std::span<const int> places,
                       const Matrix* modulation, Matrix& spectrum) {
  const int size = static_cast<int>(roots.size());
  const int residues = size % 4 == 0 ? 4 : size % 3 == 0 ? 3 : 1, points = size / residues;
  thread_local Matrix scratch, all_factors;
  thread_local std::vector<int> all_folded;
  const int count = samples.rows();
  scratch.reshape(2 * points, Matrix::kPadding);
  all_factors.reshape(residues, count);
  all_folded.resize(count);
  for (int n = 0; n < count; ++n) {
    all_folded[n] = places[n] % points;
    const Complex own = modulation ? std::conj((*modulation)(0, n)) : 1;
    for (int r = 0, root = 0; r < residues; ++r, root += places[n]) {
      if (root >= size) root -= size;
      const Complex turn = roots[root];
      all_factors.set(r, n,
                      {own.real() * turn.real() - own.imag() * turn.imag(),
                       own.real() * turn.imag() + own.imag() * turn.real()});
    }
  }
  const int* const folded = all_folded.data();
  const Column work{scratch.real(0), 2 * kLanes, kLanes}, spare{scratch.real(points), 2 * kLanes, kLanes};
  spectrum.reshape(size, samples.cols());
  const std::ptrdiff_t stride = samples.row_stride(), plane = samples.padded_cols();
  for (int col = 0; col < plane; col += kLanes) {
    for (int r = 0; r < residues; ++r) {
      const auto factors = row(all_factors, r);
      for (int i = 0; i < points; ++i) work.put(i, {});
      const float* in = samples.real(0) + col;
      for (int n = 0; n < count; ++n, in += stride) {
        const Lanes factor{splat(factors.re[n]), splat(factors.im[n])};
        work.put(folded[n], multiply_add(factor, {load(in), load(in + plane)}, work[folded[n]]));
      }
      transform_column(roots, points, work, spare, {spectrum.real(r) + col, residues * stride, plane});
    }
  }
}

}  // namespace ckmap
