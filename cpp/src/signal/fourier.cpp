#include "signal/fourier.hpp"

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

// A sequence of complex vectors.
struct Column {
  EIGEN_ALWAYS_INLINE Column from(std::ptrdiff_t i) const { return {data + 2 * kLanes * i}; }
  EIGEN_ALWAYS_INLINE Lanes operator[](std::ptrdiff_t i) const {
    return {load(from(i).data), load(from(i).data + kLanes)};
  }
  EIGEN_ALWAYS_INLINE void put(std::ptrdiff_t i, Lanes value) const {
    store(from(i).data, value.re);
    store(from(i).data + kLanes, value.im);
  }

  float* data;
};

// Threes come last, which keeps the strides off the powers of two at which a cache's lines collide.
int radix_of(int length) { return length % 4 == 0 ? 4 : length % 2 == 0 ? 2 : 3; }

// Turns each run of `length` among `points` values into kRadix shorter transforms, in place.
template <int kRadix>
void pass(const Complex* roots, int root_step, int points, int length, const Column values) {
  const std::ptrdiff_t stride = length / kRadix;
  const auto at_offset = [=](int offset, auto twiddled) {
    for (int first = offset; first < points; first += length) {
      const Column run = values.from(first);
      Lanes x[kRadix];
      for (int k = 0; k < kRadix; ++k) x[k] = run[k * stride];
      butterfly(x);
      run.put(0, x[0]);
      for (int k = 1; k < kRadix; ++k) run.put(k * stride, twiddled(k, x[k]));
    }
  };
  at_offset(0, [](int, Lanes value) { return value; });
  for (int offset = 1; offset < stride; ++offset) {
    Lanes twiddles[kRadix];
    for (int k = 1; k < kRadix; ++k) {
      const float* root = reinterpret_cast<const float*>(roots + k * offset * root_step);
      twiddles[k] = {splat(root[0]), splat(root[1])};
    }
    at_offset(offset, [&](int k, Lanes value) { return value * twiddles[k]; });
  }
}

// Depth first, until the runs fit the first-level cache.
void transform_column(const Fourier& plan, int points, const Column values) {
  constexpr int kCached = 16384 / sizeof(Lanes);
  for (int length = points; length > 1;) {
    const int radix = radix_of(length);
    const auto step = radix == 4 ? pass<4> : radix == 2 ? pass<2> : pass<3>;
    step(plan.roots.data(), plan.size() / length, points, length, values);
    length /= radix;
    if (points <= kCached) continue;
    for (int first = 0; first < points; first += length) transform_column(plan, length, values.from(first));
    return;
  }
}

void read_column(const Matrix& samples, int col, std::span<const int> places, const Matrix* modulation,
                 const Column values) {
  const std::ptrdiff_t stride = samples.row_stride(), plane = samples.padded_cols();
  const float *in = samples.real(0) + col, *re = modulation ? modulation->real(0) : nullptr,
              *im = modulation ? modulation->imag(0) : nullptr;
  for (int n = 0, count = samples.rows(); n < count; ++n) {
    const Lanes sample{load(in + n * stride), load(in + n * stride + plane)};
    values.put(places[n], re ? multiply_add<true>({splat(re[n]), splat(im[n])}, sample, {}) : sample);
  }
}

void write_column(const Fourier& plan, const Column values, std::span<const int> bins, int col,
                  Matrix& spectrum) {
  const int* const order = plan.order.data();
  const auto top = row(spectrum, 0);
  const std::ptrdiff_t stride = spectrum.row_stride();
  for (int i = 0, count = spectrum.rows(); i < count; ++i)
    RowPlanes<float>{top.re + i * stride, top.im + i * stride}.put(col,
                                                                   values[order[bins.empty() ? i : bins[i]]]);
}

}  // namespace

Fourier::Fourier(int minimum_size) : roots(smooth_size(minimum_size)), order(roots.size()) {
  for (int bin = 0; bin < size(); ++bin) {
    roots[bin] = Complex(std::polar(1.0, kTwoPi * bin / size()));
    for (int length = size(), rest = bin; length > 1;) {
      const int radix = radix_of(length);
      length /= radix;
      order[bin] += rest % radix * length;
      rest /= radix;
    }
  }
}

void fourier_transform(const Fourier& plan, const Matrix& samples, std::span<const int> places,
                       const Matrix* modulation, const FourierOutputs& outputs) {
  const int size = plan.size(), cols = samples.cols();
  if (Matrix* spectrum = outputs.spectrum) {
    const int rows = outputs.bins.empty() ? size : static_cast<int>(outputs.bins.size());
    cols % Matrix::kPadding ? spectrum->reset(rows, cols) : spectrum->reshape(rows, cols);
  }
  Matrix scratch, energies(1, outputs.profile ? (size + 1) / 2 * kLanes : 0);
  scratch.reshape(1, size * kLanes);
  const Column values{scratch.real(0)};
  float* const sums = energies.real(0);  // a vector for each bin
  for (int col = 0; col < cols; col += kLanes) {
    std::fill(values.data, values.from(size).data, 0.0f);
    read_column(samples, col, places, modulation, values);
    transform_column(plan, size, values);
    if (outputs.spectrum) write_column(plan, values, outputs.bins, col, *outputs.spectrum);
    for (int i = 0; outputs.profile && i < size; ++i)
      store(sums + i * kLanes, padd(load(sums + i * kLanes), norm(values[i])));
  }
  if (!outputs.profile) return;
  outputs.profile->resize(size);
  sum_each(size, outputs.profile->data(),
           [sums, order = plan.order.data()](int bin) { return load(sums + order[bin] * kLanes); });
}

}  // namespace ckmap
