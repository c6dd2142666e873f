#include "linalg/eigensolver.hpp"

#include <cmath>
#include <numeric>

#include "linalg/block_product.hpp"
#include "linalg/lanes.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

using namespace simd;

// Householder reflections I - h^H h, with the rows h kept in `reflectors`. Step k clears row k left of its
// subdiagonal, from the last row up, so that the part still in use starts at column zero.
void tridiagonalize(Matrix& matrix, Matrix& reflectors, std::vector<Complex>& subdiagonal) {
  thread_local Matrix images;
  const int size = matrix.rows();
  reflectors.reset(size, size);
  images.reshape(size, size);
  subdiagonal.assign(size, 0);
  for (int k = size - 1; k > 0; --k) {
    const Complex last = matrix(k, k - 1);
    subdiagonal[k - 1] = last;
    std::copy_n(matrix.real(k), k - 1, reflectors.real(k));
    std::copy_n(matrix.imag(k), k - 1, reflectors.imag(k));
    const auto reflector = row(reflectors, k), image = row(images, k);
    Packet squares = splat(0);
    for (int col = 0; col < k; col += kLanes) squares = padd(squares, norm(reflector[col]));
    const float others = predux(squares);
    if (others < 1e-24f) {
      for (int col = 0; col < k; col += kLanes) reflector.put(col, {});
      continue;
    }
    const float modulus = std::sqrt(std::norm(last)), length = std::sqrt(others + std::norm(last));
    const Complex phase = modulus > 1e-15f ? last / modulus : 1;
    subdiagonal[k - 1] = -phase * length;
    reflectors.set(k, k - 1, phase * (modulus + length));
    const Packet unit = splat(1 / std::sqrt(length * (length + modulus)));
    for (int col = 0; col < k; col += kLanes) reflector.put(col, reflector[col] * unit);

    block_product(reflectors, matrix, images, {k, k + 1}, {0, k}, {0, k}, Update::assign);
    Packet overlap = splat(0);
    for (int col = 0; col < k; col += kLanes) overlap = padd(overlap, (conj(reflector[col]) * image[col]).re);
    const Packet half = splat(predux(overlap) / 2);
    for (int col = 0; col < k; col += kLanes) {
      const Lanes h = reflector[col];
      image.put(col, image[col] - h * half);
    }
    for (int col = 0; col < k; col += kLanes) {
      const Lanes h = Lanes{} - reflector[col], w = Lanes{} - image[col];
      for (int i = 0; i < k; ++i) {
        const auto out = row(matrix, i);
        const Lanes own_h{splat(reflector.re[i]), splat(reflector.im[i])},
            own_w{splat(image.re[i]), splat(image.im[i])};
        out.put(col, multiply_add<true>(own_h, w, multiply_add<true>(own_w, h, out[col])));
      }
    }
  }
}

// The product of the reflections, with row phases that make the subdiagonal real.
void accumulate_reflections(const Matrix& reflectors, const std::vector<Complex>& subdiagonal,
                            Matrix& rotation) {
  thread_local Matrix transpose, sums, phases;
  const int size = reflectors.rows();
  transpose.reset(size, size);
  sums.reshape(size, size);
  for (int i = 0; i < size; ++i) transpose.set(i, i, 1);
  for (int k = 2; k < size; ++k) {
    block_product(reflectors, transpose, sums, {k, k + 1}, {0, k}, {0, k}, Update::assign);
    block_product(adjoint(reflectors), sums, transpose, {0, k}, {k, k + 1}, {0, k}, Update::subtract);
  }
  assign(adjoint(transpose), rotation);
  phases.reset(1, size);
  Complex phase = 1;
  for (int i = 0; i < size; ++i) {
    phases.set(0, i, phase);
    const float modulus = std::sqrt(std::norm(subdiagonal[i]));
    if (modulus > 1e-15f) phase *= std::conj(subdiagonal[i]) / modulus;
  }
  scale_rows(phases, rotation);
}

EIGEN_ALWAYS_INLINE void rotate_rows(float* first, std::ptrdiff_t stride, float cosine, float sine) {
  const Packet c = splat(cosine), s = splat(sine);
  for (std::ptrdiff_t j = 0; j < stride; j += kLanes) {
    const Packet upper = load(first + j), lower = load(first + stride + j);
    store(first + j, pnmadd(s, lower, pmul(c, upper)));
    store(first + stride + j, pmadd(s, upper, pmul(c, lower)));
  }
}

// Implicit QL sweeps with Wilkinson's shift on a real tridiagonal matrix of norm about one.
void sweep_tridiagonal(std::vector<float>& diagonal, std::vector<float>& beside, Matrix& rotation) {
  constexpr int kMostSweeps = 30;
  constexpr float kRelative = 3e-7f, kAbsolute = 1e-9f;
  const int size = rotation.rows();
  float *const d = diagonal.data(), *const e = beside.data(), *const rows = rotation.real(0);
  const std::ptrdiff_t stride = rotation.row_stride();
  for (int top = 0; top < size; ++top) {
    for (int sweeps = 0; sweeps < kMostSweeps; ++sweeps) {
      int end = top;
      while (end < size - 1 &&
             std::abs(e[end]) > kRelative * (std::abs(d[end]) + std::abs(d[end + 1])) + kAbsolute)
        ++end;
      if (end == top) break;
      const float gap = (d[top + 1] - d[top]) / (2 * e[top]);
      float along = d[end] - d[top] + e[top] / (gap + std::copysign(std::sqrt(gap * gap + 1), gap));
      float cosine = 1, sine = 1, moved = 0;
      for (int i = end - 1; i >= top; --i) {
        const float bulge = sine * e[i], kept = cosine * e[i], squared = bulge * bulge + along * along;
        const bool turns = squared > 1e-36f;
        const float radius = std::sqrt(squared);
        e[i + 1] = radius;
        sine = turns ? bulge / radius : 0;
        cosine = turns ? along / radius : 1;
        const float lower = d[i + 1] - moved, mixed = (d[i] - lower) * sine + 2 * cosine * kept;
        moved = sine * mixed;
        d[i + 1] = lower + moved;
        along = cosine * mixed - kept;
        rotate_rows(rows + i * stride, stride, cosine, sine);
      }
      d[top] -= moved;
      e[top] = along;
      e[end] = 0;
    }
  }
}

}  // namespace

void diagonalize(Matrix& hermitian, std::vector<float>& eigenvalues, Matrix& rotation) {
  thread_local Matrix reflectors, unordered;
  thread_local std::vector<Complex> subdiagonal;
  thread_local std::vector<float> diagonal, beside;
  thread_local std::vector<int> order;
  const int size = hermitian.rows();
  fill_lower_triangle(hermitian);
  float largest = 1e-30f;
  for (int i = 0; i < size; ++i) largest = std::max(largest, std::abs(hermitian.real(i)[i]));
  scale(hermitian, 1 / largest);

  tridiagonalize(hermitian, reflectors, subdiagonal);
  accumulate_reflections(reflectors, subdiagonal, unordered);
  diagonal.resize(size);
  beside.resize(size);
  for (int i = 0; i < size; ++i) {
    diagonal[i] = hermitian.real(i)[i];
    beside[i] = std::sqrt(std::norm(subdiagonal[i]));
  }
  if (size > 0) sweep_tridiagonal(diagonal, beside, unordered);

  // Sorting needs an order, which NaN does not have.
  for (float& value : diagonal) value = std::isnan(value) ? 0 : value;
  order.resize(size);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [](int i) { return -diagonal[i]; });
  eigenvalues.resize(size);
  rotation.reshape(size, size);
  for (int i = 0; i < size; ++i) {
    eigenvalues[i] = largest * diagonal[order[i]];
    rotation.set_row(i, unordered, order[i]);
  }
}

}  // namespace ckmap
