// Work on single rows, and the low-rank approximation that is made of it.
#pragma once

#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// sum_k conj(left(i, k)) right(j, k)
Complex row_dot(const Matrix& left, int i, const Matrix& right, int j);
/// dots[k] = row_dot(left, i, right, first + k)
void dots_with_row(const Matrix& left, int i, const Matrix& right, int first, std::span<Complex> dots);
/// target(j, :) = base(j, :) + factor source(i, :)
void set_row_sum(const Matrix& base, Complex factor, const Matrix& source, int i, Matrix& target, int j);
/// target(j, :) += factor source(i, :)
void add_row(Complex factor, const Matrix& source, int i, Matrix& target, int j);
void scale_row(float factor, Matrix& target, int j);
/// target(j, :) *= source(i, :)
void multiply_row(const Matrix& source, int i, Matrix& target, int j);

/// Row n of the result is the sum of factors[i] source(i, :) over i in [starts[n], starts[n + 1]).
Matrix sums_of_rows(std::span<const Complex> factors, const Matrix& source, std::span<const int> starts);
/// target(i, :) += factors[i] source(places[i], :) for each row of the target.
void gather_rows(std::span<const Complex> factors, const Matrix& source, std::span<const int> places,
                 Matrix& target);

/// y <- y - sum_u u (u^H y), for the rows y in [first, end) and `count` rows u from `first_direction`.
void project_out(const Matrix& directions, int first_direction, int count, Matrix& rows, int first, int end);

/// Takes a matrix apart into terms weights * pattern, roughly the strongest first. Each is one step of the
/// power method from the largest row that is left, so it is nearly as good as a singular vector.
class Deflation {
 public:
  explicit Deflation(Matrix matrix);

  /// Finds the next term, and returns its energy. Some energy must be left.
  float find();
  /// Takes the term that was found out of the matrix.
  void remove();
  double energy_left() const { return energy_left_; }
  /// The last term: one weight per row, orthonormal to those of earlier terms, and a row.
  const std::vector<Complex>& weights() const { return weights_; }
  const Matrix& pattern() const { return pattern_; }

 private:
  Matrix rest_, pattern_;
  std::vector<Complex> weights_;
  std::vector<float> energies_;
  double energy_left_;
};

/// matrix = weights * patterns, up to the share `tolerance` of its energy.
struct LowRank {
  Matrix weights, patterns;
};
LowRank low_rank(const Matrix& matrix, double tolerance);

}  // namespace ckmap
