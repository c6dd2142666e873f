// One SIMD register's worth of complex numbers. The only file that touches Eigen's packet layer or
// intrinsics.
#pragma once

#include <Eigen/Core>

#include "ckmap/matrix.hpp"

namespace ckmap::simd {

using Packet = Eigen::internal::packet_traits<float>::type;
inline constexpr int kLanes = Eigen::internal::packet_traits<float>::size;
static_assert(Matrix::kPadding % kLanes == 0);

using Eigen::internal::padd;
using Eigen::internal::pdiv;
using Eigen::internal::pmadd;
using Eigen::internal::pmax;
using Eigen::internal::pmul;
using Eigen::internal::pnegate;
using Eigen::internal::predux;
using Eigen::internal::prefetch;
using Eigen::internal::psub;

EIGEN_ALWAYS_INLINE Packet splat(float value) { return Eigen::internal::pset1<Packet>(value); }
/// The same, straight from memory. GCC would rather add two such values as scalars and then shuffle all
/// three.
EIGEN_ALWAYS_INLINE Packet load_splat(const float* source) {
  Packet value = splat(*source);
#if defined(__GNUC__) && defined(EIGEN_VECTORIZE_AVX512)
  asm("" : "+v"(value));
#endif
  return value;
}
EIGEN_ALWAYS_INLINE Packet load(const float* source) { return Eigen::internal::ploadu<Packet>(source); }
EIGEN_ALWAYS_INLINE void store(float* target, Packet value) { Eigen::internal::pstoreu(target, value); }
/// c - a * b, which the compiler fuses.
EIGEN_ALWAYS_INLINE Packet pnmadd(Packet a, Packet b, Packet c) { return psub(c, pmul(a, b)); }

/// Zero in the lanes before `first`, and one from there on.
EIGEN_ALWAYS_INLINE Packet from_lane(int first) {
  static constexpr float kStep[32] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0,
                                      1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
  return load(kStep + 16 - first);
}

struct Lanes {
  Packet re = splat(0), im = splat(0);
};

EIGEN_ALWAYS_INLINE Lanes splat(Complex value) { return {splat(value.real()), splat(value.imag())}; }
EIGEN_ALWAYS_INLINE Lanes operator+(Lanes a, Lanes b) { return {padd(a.re, b.re), padd(a.im, b.im)}; }
EIGEN_ALWAYS_INLINE Lanes operator-(Lanes a, Lanes b) { return {psub(a.re, b.re), psub(a.im, b.im)}; }
EIGEN_ALWAYS_INLINE Lanes operator*(Lanes a, Packet b) { return {pmul(a.re, b), pmul(a.im, b)}; }
EIGEN_ALWAYS_INLINE Lanes operator*(Lanes a, Lanes b) {
  return {pnmadd(a.im, b.im, pmul(a.re, b.re)), pmadd(a.im, b.re, pmul(a.re, b.im))};
}
EIGEN_ALWAYS_INLINE Lanes conj(Lanes a) { return {a.re, pnegate(a.im)}; }
EIGEN_ALWAYS_INLINE Lanes times_i(Lanes a) { return {pnegate(a.im), a.re}; }
EIGEN_ALWAYS_INLINE Packet norm(Lanes a) { return pmadd(a.re, a.re, pmul(a.im, a.im)); }

// Adding up a vector's lanes takes a chain of shuffles. Several vectors can share each one.
#if defined(EIGEN_VECTORIZE_AVX512)
// Each 128 bits get the sums of their own part of a.re, a.im, b.re and b.im.
EIGEN_ALWAYS_INLINE Packet fold(Lanes a, Lanes b) {
  const Packet x = padd(_mm512_unpacklo_ps(a.re, a.im), _mm512_unpackhi_ps(a.re, a.im));
  const Packet y = padd(_mm512_unpacklo_ps(b.re, b.im), _mm512_unpackhi_ps(b.re, b.im));
  return padd(_mm512_shuffle_ps(x, y, 0x44), _mm512_shuffle_ps(x, y, 0xee));
}
EIGEN_ALWAYS_INLINE __m256 halve(Packet a) {
  return _mm256_add_ps(_mm512_castps512_ps256(a),
                       _mm256_castpd_ps(_mm512_extractf64x4_pd(_mm512_castps_pd(a), 1)));
}
#elif defined(EIGEN_VECTORIZE_AVX)
EIGEN_ALWAYS_INLINE Packet fold(Lanes a, Lanes b) {
  const Packet x = padd(_mm256_unpacklo_ps(a.re, a.im), _mm256_unpackhi_ps(a.re, a.im));
  const Packet y = padd(_mm256_unpacklo_ps(b.re, b.im), _mm256_unpackhi_ps(b.re, b.im));
  return padd(_mm256_shuffle_ps(x, y, 0x44), _mm256_shuffle_ps(x, y, 0xee));
}
EIGEN_ALWAYS_INLINE Packet halve(Packet a) { return a; }
#endif

EIGEN_ALWAYS_INLINE Complex sum(Lanes a) {
#if defined(EIGEN_VECTORIZE_AVX)
  const __m256 re = halve(a.re), im = halve(a.im);
  const __m256 pairs = _mm256_add_ps(_mm256_unpacklo_ps(re, im), _mm256_unpackhi_ps(re, im));
  const __m128 two = _mm_add_ps(_mm256_castps256_ps128(pairs), _mm256_extractf128_ps(pairs, 1));
  const __m128 one = _mm_add_ps(two, _mm_movehl_ps(two, two));
  return {_mm_cvtss_f32(one), _mm_cvtss_f32(_mm_movehdup_ps(one))};
#else
  return {predux(a.re), predux(a.im)};
#endif
}

/// Writes four sums, each as its real and its imaginary part.
EIGEN_ALWAYS_INLINE void store_sums(float* target, Lanes a, Lanes b, Lanes c, Lanes d) {
#if defined(EIGEN_VECTORIZE_AVX)
  const __m256 x = halve(fold(a, b)), y = halve(fold(c, d));
  _mm256_storeu_ps(target,
                   _mm256_add_ps(_mm256_permute2f128_ps(x, y, 0x20), _mm256_permute2f128_ps(x, y, 0x31)));
#else
  for (const Lanes& each : {a, b, c, d}) *target++ = predux(each.re), *target++ = predux(each.im);
#endif
}

/// target[i] = the sum of the lanes of term(i), for i below `count`.
template <class Term>
EIGEN_ALWAYS_INLINE void sum_each(int count, Complex* target, Term term) {
  int i = 0;
  for (; i + 4 <= count; i += 4)
    store_sums(reinterpret_cast<float*>(target + i), term(i), term(i + 1), term(i + 2), term(i + 3));
  for (; i < count; ++i) target[i] = sum(term(i));
}

template <class Term>
EIGEN_ALWAYS_INLINE void sum_each(int count, float* target, Term term) {
  int i = 0;
  for (; i + 8 <= count; i += 8)
    store_sums(target + i, {term(i), term(i + 1)}, {term(i + 2), term(i + 3)}, {term(i + 4), term(i + 5)},
               {term(i + 6), term(i + 7)});
  for (; i + 2 <= count; i += 2) {
    const Complex two = sum(Lanes{term(i), term(i + 1)});
    target[i] = two.real(), target[i + 1] = two.imag();
  }
  if (i < count) target[i] = predux(term(i));
}

/// sum + a * b, or sum + conj(a) * b.
template <bool kConjugate = false>
EIGEN_ALWAYS_INLINE Lanes multiply_add(Lanes a, Lanes b, Lanes sum) {
  const Packet re = pmadd(a.re, b.re, sum.re), im = pmadd(a.re, b.im, sum.im);
  if constexpr (kConjugate) return {pmadd(a.im, b.im, re), pnmadd(a.im, b.re, im)};
  return {pnmadd(a.im, b.im, re), pmadd(a.im, b.re, im)};
}

/// A matrix row's two planes. Vector stores may alias anything, so loops hold these instead of the matrix.
template <class Float>
struct RowPlanes {
  Float *re, *im;
  EIGEN_ALWAYS_INLINE Lanes operator[](int col) const { return {load(re + col), load(im + col)}; }
  EIGEN_ALWAYS_INLINE void put(int col, Lanes value) const {
    store(re + col, value.re);
    store(im + col, value.im);
  }
};
EIGEN_ALWAYS_INLINE RowPlanes<float> row(Matrix& matrix, int i) { return {matrix.real(i), matrix.imag(i)}; }
EIGEN_ALWAYS_INLINE RowPlanes<const float> row(const Matrix& matrix, int i) {
  return {matrix.real(i), matrix.imag(i)};
}

/// Transposes a square block of kLanes floats a side.
EIGEN_ALWAYS_INLINE void transpose_block(const float* source, std::ptrdiff_t source_stride, int source_rows,
                                         float* target, std::ptrdiff_t target_stride, int target_rows) {
#if defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored \
    "-Wignored-attributes"  // a vector type as a template argument, as Eigen intends
#endif
  Eigen::internal::PacketBlock<Packet, kLanes> block;
#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
  for (int i = 0; i < kLanes; ++i)
    block.packet[i] = i < source_rows ? load(source + i * source_stride) : splat(0);
  Eigen::internal::ptranspose(block);
  for (int i = 0; i < kLanes; ++i)
    if (i < target_rows) store(target + i * target_stride, block.packet[i]);
}

}  // namespace ckmap::simd
