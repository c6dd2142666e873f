// What the ports of one cell sent, each taken out of its grid.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "ckmap/slot.hpp"
#include "signal/axis.hpp"

namespace ckmap::fitting {

/// A port of a slot, sent from the cell that is being built.
struct Visit {
  Grid grid;
  int port = 0;
};

/// The visits of one cell. Those of one grid follow each other.
struct Visits {
  std::vector<Visit> all;
  std::span<const std::int64_t> subcarriers;
  double spacing_hz = 0;
};

/// One run of adjacent symbols of a visit: signal(n, :) = moduli[n] * channel(n, :) / unit + disturbance.
struct Burst {
  std::vector<std::int64_t> subcarriers;  ///< those with a pilot, in rising order
  Matrix signal;
  std::vector<float> moduli;
  double unit = 0;
  double symbols = 1;  ///< how many were combined on a subcarrier
};

/// Another sender whose pilots are a shifted copy of the user's.
struct Copy {
  double shift = 0;  ///< in radians per subcarrier
  bool heard = false;
  bool alias = false;  ///< of the user itself
};

struct Isolation {
  std::vector<Burst> bursts;
  int visits = 0;                ///< that hold any signal
  std::vector<double> activity;  ///< per listed interferer: the share of those in which it was heard
  std::vector<Copy> copies;      ///< of all those visits
};

/// The cell as far as it is known. Delays are in radians per subcarrier, powers in units of received /
/// pilots.
struct Guess {
  ArrayShape array;
  std::vector<PathPoint> points;
  std::vector<double> shares;
  double power = 0, missed_share = 0;
  bool synchronize = false;
};

/// Cancels the other ports and the listed interferers. With a `guess` it also nulls each block's
/// interference, which only the guess's residual can show.
Isolation isolate_visits(const Visits& visits, const Guess* guess = nullptr);

}  // namespace ckmap::fitting
