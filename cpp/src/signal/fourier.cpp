#include "ckmap/fourier.hpp"

#include <utility>

#include "ckmap/axis.hpp"
#include "linalg/lanes.hpp"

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

// One self-sorting (Stockham) pass over `groups` interleaved transforms.
template <int kRadix>
void pass(const std::vector<Complex>& roots, int groups, const Matrix& source, Matrix& target) {
  const int length = source.rows() / groups / kRadix, plane = source.padded_cols();
  const std::ptrdiff_t stride = source.row_stride(), in_step = stride * groups * length, out_step = stride * groups;
  const float* in = source.real(0);
  float* out = target.real(0);
  for (int p = 0; p < length; ++p, out += (kRadix - 1) * out_step) {
    Lanes twiddles[kRadix];
    for (int k = 1; k < kRadix; ++k) twiddles[k] = splat(roots[k * p * groups]);
    for (int q = 0; q < groups; ++q, in += stride, out += stride) {
      for (int col = 0; col < plane; col += kLanes) {
        Lanes x[kRadix];
        for (int k = 0; k < kRadix; ++k) x[k] = RowPlanes<const float>{in + k * in_step, in + k * in_step + plane}[col];
        butterfly(x);
        for (int k = 0; k < kRadix; ++k)
          RowPlanes<float>{out + k * out_step, out + k * out_step + plane}.put(col, k ? x[k] * twiddles[k] : x[k]);
      }
    }
  }
}

}  // namespace

Fourier::Fourier(int minimum_size) : roots_(smooth_size(minimum_size)) {
  for (int k = 0; k < size(); ++k) roots_[k] = Complex(std::polar(1.0, kTwoPi * k / size()));
}

void Fourier::transform(Matrix& data) const {
  thread_local Matrix other;
  other.reshape(data.rows(), data.cols());
  for (int groups = 1; groups < size();) {
    const int left = size() / groups, radix = left % 4 == 0 ? 4 : left % 2 == 0 ? 2 : 3;
    (radix == 4 ? pass<4> : radix == 2 ? pass<2> : pass<3>)(roots_, groups, data, other);
    std::swap(data, other);
    groups *= radix;
  }
}

}  // namespace ckmap
