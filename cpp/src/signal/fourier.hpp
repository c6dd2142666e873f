// A fast Fourier transform down all columns of a matrix at once, with the columns as SIMD lanes.
// FFTW in its place slows whole jobs by over 10%: see bench/rivals.
#pragma once

#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// A plan for the smallest size of the form 2^a 3^b that is at least `minimum_size`.
struct Fourier {
  explicit Fourier(int minimum_size);
  int size() const { return static_cast<int>(roots.size()); }

  std::vector<Complex> roots;  // of unity
  std::vector<int> order;      // where the passes leave each bin
};

/// What is wanted of a transform. Writing a long spectrum takes longer than computing it.
struct FourierOutputs {
  Matrix* spectrum = nullptr;
  std::span<const int> bins = {};         ///< its rows; empty for all
  std::vector<float>* profile = nullptr;  ///< each bin's energy, summed over the columns
};

/// spectrum(j, :) = sum_n samples(n, :) conj(modulation(0, n)) exp(+2 pi i places[n] j / size).
/// Places are distinct and lie in [0, size). A null modulation stands for ones.
void fourier_transform(const Fourier& plan, const Matrix& samples, std::span<const int> places,
                       const Matrix* modulation, const FourierOutputs& outputs);

}  // namespace ckmap
