#include <functional>

#include "linalg/lanes.hpp"
#include "linalg/linalg.hpp"
#include "linalg/pieces.hpp"

namespace ckmap {
namespace {

using namespace simd;

// target(i, :) = operation(i)(column), one vector at a time.
template <class RowOperation>
EIGEN_ALWAYS_INLINE void fill_rows(Matrix& target, RowOperation operation) {
  for_each_piece(Pieces(target), [&](Range rows) {
    const int cols = target.padded_cols();
    for (int i = rows.begin; i < rows.end; ++i) {
      const auto out = row(target, i);
      const auto value = operation(i);
      for (int col = 0; col < cols; col += kLanes) out.put(col, value(col));
    }
  });
}

// The row of sums down the columns of term(i, column), in strips of rows that stay in the first-level cache.
template <class Term>
Matrix column_sums(const Matrix& shape, Term term) {
  constexpr int kStrip = 16;
  const auto of_piece = [&](Range rows) {
    Matrix sums(1, shape.cols());
    const auto out = row(sums, 0);
    for (int first = rows.begin; first < rows.end; first += kStrip) {
      for (int col = 0, end = std::min(first + kStrip, rows.end); col < shape.cols(); col += kLanes) {
        Lanes total;
        for (int i = first; i < end; ++i) total = total + term(i, col);
        out.put(col, out[col] + total);
      }
    }
    return sums;
  };
  return sum_of_pieces(shape.rows(), shape.row_stride(), of_piece,
                       [](const Matrix& part, Matrix& total) { add_scaled(part, 1, total); });
}

void transpose(const Matrix& source, Matrix& target) {
  target.reshape(source.cols(), source.rows());
  for (int i = 0; i < target.padded_cols(); i += kLanes) {
    // Blocks wholly in the padding read nothing, but their address must still lie in the matrix.
    const int top = std::min(i, source.rows() - 1), height = source.rows() - i;
    for (int j = 0; j < source.cols(); j += kLanes) {
      transpose_block(source.real(top) + j, source.row_stride(), height, target.real(j) + i,
                      target.row_stride(), source.cols() - j);
      transpose_block(source.imag(top) + j, source.row_stride(), height, target.imag(j) + i,
                      target.row_stride(), source.cols() - j);
    }
  }
}

// For runs too short to repay a library call. The last vector overlaps the one before it.
EIGEN_ALWAYS_INLINE void copy_floats(const float* source, int count, float* target) {
  if (count < kLanes) return static_cast<void>(std::copy_n(source, count, target));
  for (int i = 0; i < count - kLanes; i += kLanes) store(target + i, load(source + i));
  store(target + count - kLanes, load(source + count - kLanes));
}

}  // namespace

Matrix& assign(Factor source, Matrix& target) {
  if (source.is_transposed) {
    transpose(source.matrix, target);
  } else {
    target = source.matrix;
  }
  if (source.is_conjugated) conjugate(target);
  return target;
}

void fill_lower_triangle(Matrix& hermitian) {
  thread_local Matrix mirror;
  assign(adjoint(hermitian), mirror);
  for (int i = 0; i < hermitian.rows(); ++i) {
    copy_floats(mirror.real(i), i, hermitian.real(i));
    copy_floats(mirror.imag(i), i, hermitian.imag(i));
    hermitian.imag(i)[i] = 0;
  }
}

void conjugate(Matrix& matrix) {
  fill_rows(matrix, [&](int i) { return [in = row(matrix, i)](int col) { return conj(in[col]); }; });
}

void scale(Matrix& matrix, float factor) {
  fill_rows(matrix,
            [&](int i) { return [=, in = row(matrix, i)](int col) { return in[col] * splat(factor); }; });
}

void add_scaled(const Matrix& source, float factor, Matrix& target) {
  fill_rows(target, [&](int i) {
    return [=, in = row(source, i), old = row(target, i)](int col) {
      return old[col] + in[col] * splat(factor);
    };
  });
}

void multiply_entries(const Matrix& factors, Matrix& target) {
  fill_rows(target, [&](int i) {
    return [in = row(factors, i), old = row(target, i)](int col) { return old[col] * in[col]; };
  });
}

void scale_rows(std::span<const float> factors, Matrix& target) {
  fill_rows(target, [&](int i) {
    return [factor = factors[i], old = row(target, i)](int col) { return old[col] * splat(factor); };
  });
}

void scale_rows(Factor factors, Matrix& target) {
  fill_rows(target, [&](int i) {
    const Complex factor = factors.is_conjugated ? std::conj(factors.matrix(0, i)) : factors.matrix(0, i);
    return [factor, old = row(target, i)](int col) { return old[col] * splat(factor); };
  });
}

void scale_columns(const Matrix& source, const Matrix& factors, Matrix& target) {
  target.reshape(source.rows(), source.cols());
  fill_rows(target, [&](int i) {
    return [in = row(source, i), by = row(factors, 0)](int col) { return in[col] * by[col]; };
  });
}

void column_dots(const Matrix& left, const Matrix& right, Matrix& dots) {
  dots = column_sums(left, [&](int i, int col) { return conj(row(left, i)[col]) * row(right, i)[col]; });
}

void row_dots(const Matrix& matrix, const Matrix& vector, Matrix& dots) {
  dots.reset(1, matrix.rows());
  const auto by = row(vector, 0);
  for (int i = 0; i < matrix.rows(); ++i) {
    Lanes total;
    for (int col = 0; col < matrix.cols(); col += kLanes)
      total = multiply_add(row(matrix, i)[col], by[col], total);
    dots.set(0, i, sum(total));
  }
}

double inner_product(const Matrix& left, const Matrix& right) {
  // Short single-precision sums, added up in double precision.
  constexpr std::ptrdiff_t kRun = 1024;
  const auto of_piece = [&](Range rows) {
    const std::ptrdiff_t end = rows.end * left.row_stride();
    double total = 0;
    for (std::ptrdiff_t begin = rows.begin * left.row_stride(); begin < end; begin += kRun) {
      const auto run = [&](const Matrix& matrix) {
        return Eigen::Map<const Eigen::VectorXf>(matrix.real(0) + begin, std::min(kRun, end - begin));
      };
      total += run(left).dot(run(right));
    }
    return total;
  };
  return sum_of_pieces(left.rows(), left.row_stride(), of_piece,
                       [](double part, double& total) { total += part; });
}

void row_energies(const Matrix& matrix, std::vector<float>& energies) {
  energies.resize(matrix.rows());
  for_each_piece(Pieces(matrix), [&](Range rows) {
    sum_each(rows.size(), energies.data() + rows.begin,
             [top = matrix.real(rows.begin), stride = matrix.row_stride()](int i) {
               Packet total = splat(0);
               for (const float* in = top + i * stride, *end = in + stride; in < end; in += 2 * kLanes)
                 total = padd(total, norm({load(in), load(in + kLanes)}));
               return total;
             });
  });
}

void column_energies(const Matrix& matrix, std::vector<float>& energies) {
  const Matrix sums = column_sums(matrix, [&](int i, int col) {
    const Lanes entries = row(matrix, i)[col];
    return Lanes{pmul(entries.re, entries.re), pmul(entries.im, entries.im)};
  });
  energies.resize(matrix.cols());
  std::transform(sums.real(0), sums.real(0) + sums.cols(), sums.imag(0), energies.begin(), std::plus());
}

void copy_columns(const Matrix& source, int first, int count, Matrix& target) {
  count % Matrix::kPadding ? target.reset(source.rows(), count) : target.reshape(source.rows(), count);
  for (int i = 0; i < source.rows(); ++i) {
    copy_floats(source.real(i) + first, count, target.real(i));
    copy_floats(source.imag(i) + first, count, target.imag(i));
  }
}

void paste_columns(const Matrix& source, int first, Matrix& target, int first_row) {
  for (int i = 0; i < source.rows(); ++i) {
    copy_floats(source.real(i), source.cols(), target.real(first_row + i) + first);
    copy_floats(source.imag(i), source.cols(), target.imag(first_row + i) + first);
  }
}

}  // namespace ckmap
