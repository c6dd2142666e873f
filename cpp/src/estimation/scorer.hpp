// The log-evidence of many cells for one port. It is that of `solve` under a wideband disturbance, but the
// band is summed over once for all cells, so a cell's cost does not grow with it.
#pragma once

#include "estimation/port_view.hpp"
#include "fitting/delay_table.hpp"

namespace ckmap {

struct Score {
  double evidence;    // over that of the disturbance alone
  double offset = 0;  // the port's timing against the paths, in radians per subcarrier, if it was searched
};

/// The sum over the band of weight * exp(1j position lag), by cubic interpolation in a fine table.
class LagTable {
 public:
  LagTable(const Axis& band, std::span<const float> weights);
  /// A frequency along the band's Axis, in 2^-64 turns, so that differences wrap around by themselves.
  using Phase = std::uint64_t;
  static Phase phase_of(double lag);
  Complex operator()(Phase lag) const;

 private:
  std::vector<Complex> values_;  // one period, with one value before it and three after
  double places_per_step_;       // of a phase's upper 48 bits
};

/// It borrows the observation and the view. The port's modes are taken as orthogonal. `power` is that which
/// the port's channel is expected to have.
class Scorer {
 public:
  Scorer(const Observation& observation, const PortView& port);

  /// A cell of few paths takes longer to fetch from memory than to score.
  static void prefetch(const PathSet& paths);
  Score operator()(const PathSet& paths, float power, bool synchronize) const;
  /// The first mode's channel [row of the band, antenna], if the paths are the port's.
  Matrix estimate(const PathSet& paths, float power) const;

 private:
  struct Mode {
    fitting::DelayTable sums;  // of the whitened signal, matched to the pilots
    LagTable overlaps;
  };
  /// The G of `solve`, with its c as a further column.
  Matrix bordered_gram(const PathSet& paths, const Matrix& white_steering_rows, const Mode& mode) const;

  const Observation& observation_;
  const PortView& port_;
  Matrix whitener_;  // of rows
  std::vector<Mode> modes_;
};

}  // namespace ckmap
