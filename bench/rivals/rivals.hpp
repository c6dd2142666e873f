// Which kernels are replaced by another library's. The benchmark sets this between calls, through ctypes.
#pragma once

#include <Eigen/Core>

#include "linalg/linalg.hpp"

namespace ckmap {

enum class Rival { none, products, cholesky, eigensolver, fourier };
inline Rival active_rival = Rival::none;

using RealRows = Eigen::Matrix<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Plane = Eigen::Map<RealRows, Eigen::Aligned64, Eigen::OuterStride<>>;

/// The real or the imaginary part of a matrix, in place.
inline Plane plane(const Matrix& matrix, bool imaginary) {
  return {const_cast<float*>(imaginary ? matrix.imag(0) : matrix.real(0)), matrix.rows(), matrix.cols(),
          Eigen::OuterStride<>(matrix.row_stride())};
}

inline void to_eigen(const Matrix& source, Eigen::MatrixXcf& target) {
  target.resize(source.rows(), source.cols());
  target.real() = plane(source, false);
  target.imag() = plane(source, true);
}

inline void from_eigen(const Eigen::MatrixXcf& source, Matrix& target) {
  target.reset(static_cast<int>(source.rows()), static_cast<int>(source.cols()));
  plane(target, false) = source.real();
  plane(target, true) = source.imag();
}

}  // namespace ckmap
