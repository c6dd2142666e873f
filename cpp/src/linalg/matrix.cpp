#include "ckmap/matrix.hpp"

#include "linalg/pieces.hpp"

namespace ckmap {

Matrix& Matrix::operator=(const Matrix& other) {
  if (this == &other) return *this;
  values_.clear();  // or growing would copy them
  reshape(other.rows_, other.cols_);
  for_each_piece(Pieces(other), [&](Range rows) {
    std::copy_n(other.real(rows.begin), rows.size() * row_stride(), real(rows.begin));
  });
  return *this;
}

void Matrix::reset(int rows, int cols) {
  values_.clear();
  reshape(rows, cols);
  for_each_piece(Pieces(*this),
                 [&](Range piece) { std::fill_n(real(piece.begin), piece.size() * row_stride(), 0.0f); });
}

void Matrix::load(const Complex* source, int rows, int cols, float factor) {
  cols % kPadding ? reset(rows, cols) : reshape(rows, cols);
  for_each_piece(Pieces(*this), [=, this](Range piece) {
    for (int i = piece.begin; i < piece.end; ++i) {
      const float* __restrict in = reinterpret_cast<const float*>(source + std::ptrdiff_t{i} * cols);
      float* __restrict re = real(i), * __restrict im = imag(i);
      const float by = factor;
      for (int j = 0; j < cols; ++j) re[j] = by * in[2 * j], im[j] = by * in[2 * j + 1];
    }
  });
}

void Matrix::store(Complex* target, float factor) const {
  for_each_piece(Pieces(*this), [=, this](Range piece) {
    for (int i = piece.begin; i < piece.end; ++i) {
      float* __restrict out = reinterpret_cast<float*>(target + std::ptrdiff_t{i} * cols_);
      const float* __restrict re = real(i), * __restrict im = imag(i);
      const float by = factor;
      for (int j = 0; j < cols_; ++j) out[2 * j] = by * re[j], out[2 * j + 1] = by * im[j];
    }
  });
}

}  // namespace ckmap
