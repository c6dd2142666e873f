// Steering vectors in a window's coordinates, at a cost that does not grow with the band.
#pragma once

#include "signal/delay_subspace.hpp"

namespace ckmap::fitting {

/// A coordinate is a Fourier sum over the band, so it follows from its values on the band's grid by Gaussian
/// gridding, as in a non-uniform FFT. The error is that of single precision.
class DelayTable {
 public:
  /// Tabulates the steering vectors times `factors`, one for each place on the band.
  DelayTable(const Axis& band, const DelaySubspace& window, std::span<const double> factors);
  /// The same for any columns [place on the band, direction]. A path's row is then samples^H times its
  /// steering vector.
  DelayTable(const Axis& band, Matrix samples);

  /// [path, direction], with every path `offset` later.
  Matrix rows(std::span<const PathPoint> paths, double offset) const;

 private:
  Matrix values_;  // [bin, direction]
};

}  // namespace ckmap::fitting
