// What paths are fitted to, and what comes of it.
#pragma once

#include <cstdint>
#include <vector>

#include "signal/axis.hpp"

namespace ckmap::fitting {

/// One user in one slot: signal(n, :) = moduli[n] * channel(n, :) / unit + disturbance, at unit mean power.
struct Sighting {
  Matrix signal;              ///< [place on the band, antenna]
  std::vector<float> moduli;  ///< of mean square one, and zero where there was no pilot; empty if all are one
  std::vector<bool> dead;     ///< antennas that delivered nothing
  double unit = 0;            ///< zero if nothing was received
  double noise_unit = 0;      ///< turns a variance of `signal` into one of received / pilots
  std::int64_t centre = 0;    ///< the subcarrier that lies at the middle of the band
};

/// From signal(n, :) = moduli[n] * channel(n, :) + disturbance, whose level is the same in all rows. That is
/// the received signal turned back by the pilots' phases, with their moduli. Any scale will do for both.
Sighting make_sighting(Matrix signal, std::vector<float> moduli);

struct Survey {
  /// Whether a delay is likelier the user's than a rival's: nearer after its zero, or much nearer before it.
  bool owns(double delay) const;
  /// How many sightings a search can afford.
  std::size_t searchable() const;

  Axis band = Axis::consecutive(1);
  std::vector<Sighting> sightings;
  std::vector<double> rivals =
      {};  ///< the delays by which other senders' pilots are shifted copies of the user's
};

/// Delays are frequencies along the band's Axis.
struct PathSet {
  int size() const { return static_cast<int>(points.size()); }

  std::vector<PathPoint> points;
  std::vector<float> powers;
};

/// Up to `limit` paths that the sightings share, none of which may be without signal. The powers add up to
/// the fitted channels' mean power, in the square of the first sighting's `unit`.
PathSet fit_paths(const Survey& survey, const ArrayShape& array, int limit);

}  // namespace ckmap::fitting
