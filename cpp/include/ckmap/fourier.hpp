// A fast Fourier transform down all columns of a matrix at once, with the columns as SIMD lanes.
#pragma once

#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

class Fourier {
 public:
  /// Plans the smallest size of the form 2^a 3^b that is at least `minimum_size`.
  explicit Fourier(int minimum_size);

  int size() const { return static_cast<int>(roots_.size()); }

  /// data(j, :) <- sum_n data(n, :) exp(+2 pi i n j / size). `data` has size() rows.
  void transform(Matrix& data) const;

 private:
  std::vector<Complex> roots_;
};

}  // namespace ckmap
