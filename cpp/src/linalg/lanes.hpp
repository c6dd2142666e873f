// One SIMD register's worth of complex numbers. The only file that touches Eigen's packet layer.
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
using Eigen::internal::psub;

EIGEN_ALWAYS_INLINE Packet splat(float value) { return Eigen::internal::pset1<Packet>(value); }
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
EIGEN_ALWAYS_INLINE Complex sum(Lanes a) { return {predux(a.re), predux(a.im)}; }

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
