// How a port's gains change over time. Times are in reciprocal subcarrier spacings, and frequencies in
// spacings.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// Lines `step` apart and as wide, centred on zero, whose powers add up to one.
struct Spectrum {
  std::vector<double> frequencies() const;
  double mean() const;

  double step = 0;
  std::vector<float> powers;
};

/// Every gain is a sum of modes, each times a constant of the path's variance.
struct Motion {
  /// [mode, time]. What the modes' squares leave of one cannot be known from the pilots.
  Matrix modes_at(std::span<const double> other_times) const;

  std::vector<double> times;              // of the symbols with pilots
  Matrix modes;                           // [mode, symbol]
  Spectrum spectrum;                      // without lines if none was learned
  std::optional<double> mean_shift = {};  // of the spectrum, if more than one symbol showed it
};

/// One constant mode.
Motion standing_still(const std::vector<double>& times);
/// One mode for each run of adjacent symbols on which the port has `energies`. Nothing is assumed between
/// runs.
Motion independent_runs(const std::vector<double>& times, std::span<const float> energies);

/// Learns the Doppler spectrum by evidence. Row k of `correlations` [symbol, path] is
/// energies[k] * gram * gains(times[k]) plus noise of the covariance energies[k] * gram.
Motion learn_motion(const std::vector<double>& times, std::span<const float> energies, const Matrix& gram,
                    const Matrix& correlations, std::span<const float> variances);

}  // namespace ckmap
