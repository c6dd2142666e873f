// A cell's paths in the delay subspace that they span, as the paper's estimator uses them.
#pragma once

#include "ckmap/estimator.hpp"
#include "signal/delay_subspace.hpp"

namespace ckmap {

/// Dictionaries have one column per path and polarization.
struct SubspaceCell {
  /// The points' delays are in radians per subcarrier. `diffuse_share` is zero if it is unknown.
  SubspaceCell(const EstimatorSettings& settings, const Axis& band, std::vector<PathPoint> points,
               std::span<const double> powers, float diffuse_share);

  /// With too few dimensions left outside the subspace, it is the whole band, weakest directions last.
  bool fills_band() const { return subspace.dimension() == subspace.basis().cols(); }
  std::size_t bytes() const;

  std::vector<PathPoint> points;  // per column, with delays along the pilots' Axis
  std::vector<float> shares;      // of the cell's power
  DelaySubspace subspace;
  Matrix delays, delay_gram;     // [direction, column], [column, column]
  Matrix spatial, spatial_rows;  // [antenna, column] and its transpose
  Matrix output_delays;          // [output subcarrier, column]; empty if the outputs are the pilots
  Matrix output_gram;            // of the dictionary on the output subcarriers

  std::vector<float> direction_energies;  // per antenna, if the subspace fills the band
  std::vector<float> tap_powers;          // for the delay-tap rule
};

}  // namespace ckmap
