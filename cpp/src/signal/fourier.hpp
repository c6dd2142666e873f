// A fast Fourier transform down all columns of a matrix at once, with the columns as SIMD lanes.
// FFTW in its place slows whole jobs by over 10%: see bench/rivals.
#pragma once

#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// Fourier::transform, given the roots of unity of its size.
void fourier_transform(const std::vector<Complex>& roots, const Matrix& samples, std::span<const int> places,
                       const Matrix* modulation, Matrix& spectrum);

class Fourier {
 public:
  /// Plans the smallest size of the form 2^a 3^b that is at least `minimum_size`.
  explicit Fourier(int minimum_size);

  int size() const { return static_cast<int>(roots_.size()); }

  /// spectrum(j, :) = sum_n samples(n, :) conj(modulation(0, n)) exp(+2 pi i places[n] j / size).
  /// Places lie in [0, size). A null modulation stands for ones.
  void transform(const Matrix& samples, std::span<const int> places, const Matrix* modulation,
                 Matrix& spectrum) const {
    fourier_transform(roots_, samples, places, modulation, spectrum);
  }

 private:
  std::vector<Complex> roots_;
};

}  // namespace ckmap
