// The complex matrix that all kernels compute on.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <utility>
#include <vector>

namespace ckmap {

using Complex = std::complex<float>;

/// Storage that a thread keeps between calls, aligned for any vector. A function can then return a new matrix
/// at no more cost than writing into an old one.
namespace workspace {
void* take(std::size_t bytes);
void give_back(void* storage, std::size_t bytes) noexcept;
}  // namespace workspace

/// Single precision, row-major, each row a real plane followed by an imaginary plane, so that complex
/// arithmetic needs no shuffles. Planes are padded with zeros to whole vectors of the widest instruction set.
class Matrix {
 public:
  static constexpr int kPadding = 16;

  Matrix() = default;
  Matrix(int rows, int cols) { reset(rows, cols); }
  Matrix(const Matrix& other) { *this = other; }
  Matrix(Matrix&& other) noexcept { *this = std::move(other); }
  Matrix& operator=(const Matrix& other);
  /// Leaves the other without rows.
  Matrix& operator=(Matrix&& other) noexcept {
    values_ = std::exchange(other.values_, {});
    rows_ = std::exchange(other.rows_, 0), cols_ = other.cols_, padded_cols_ = other.padded_cols_;
    return *this;
  }

  /// Takes a new shape, filled with zeros. Storage is reused.
  void reset(int rows, int cols);

  /// Takes a new shape. The caller must then write every entry, padding included.
  void reshape(int rows, int cols) {
    rows_ = rows;
    cols_ = cols;
    padded_cols_ = (cols + kPadding - 1) / kPadding * kPadding;
    const auto size = static_cast<std::size_t>(rows * row_stride());
    if (values_.size() < size) values_.resize(size);
  }

  /// Drops rows from the end or appends rows of zeros.
  void resize_rows(int rows) {
    const int kept = std::min(rows, rows_);
    reshape(rows, cols_);
    std::fill_n(values_.begin() + kept * row_stride(), (rows - kept) * row_stride(), 0.0f);
  }

  int rows() const { return rows_; }
  int cols() const { return cols_; }
  int padded_cols() const { return padded_cols_; }
  std::ptrdiff_t row_stride() const { return 2 * static_cast<std::ptrdiff_t>(padded_cols_); }
  std::size_t bytes() const { return values_.size() * sizeof(float); }

  float* real(int row) { return values_.data() + row * row_stride(); }
  float* imag(int row) { return real(row) + padded_cols_; }
  const float* real(int row) const { return values_.data() + row * row_stride(); }
  const float* imag(int row) const { return real(row) + padded_cols_; }

  Complex operator()(int row, int col) const { return {real(row)[col], imag(row)[col]}; }
  void set(int row, int col, Complex value) {
    real(row)[col] = value.real();
    imag(row)[col] = value.imag();
  }

  /// Copies one row of a matrix that has as many columns.
  void set_row(int row, const Matrix& source, int source_row) {
    std::copy_n(source.real(source_row), row_stride(), real(row));
  }

  /// Converts from and to interleaved row-major storage, as NumPy and std::complex have it.
  void load(const Complex* source, int rows, int cols, float factor = 1);
  void store(Complex* target, float factor = 1) const;

 private:
  template <class T>
  struct VectorAligned {
    using value_type = T;
    VectorAligned() = default;
    template <class U>
    VectorAligned(const VectorAligned<U>&) {}
    T* allocate(std::size_t count) { return static_cast<T*>(workspace::take(count * sizeof(T))); }
    void deallocate(T* pointer, std::size_t count) { workspace::give_back(pointer, count * sizeof(T)); }
    void construct(T*) {}  // a new entry has no value, as `reshape` says
    bool operator==(const VectorAligned&) const { return true; }
  };

  std::vector<float, VectorAligned<float>> values_;
  int rows_ = 0, cols_ = 0, padded_cols_ = 0;
};

}  // namespace ckmap
