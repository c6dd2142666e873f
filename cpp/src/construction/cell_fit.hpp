// The default builder's work on one cell, from its grids to its paths.
#pragma once

#include <optional>

#include "construction/isolated_visits.hpp"
#include "construction/memory.hpp"

namespace ckmap::fitting {

// Delays and offsets are in radians per subcarrier here, and powers in the units of received / pilots.

/// What earlier slots proved.
struct Recollection {
  PathSet paths;  ///< only the ratios of the powers matter
  Memory memory;
  double expected_error = 1;
};

struct CellRequest {
  ArrayShape array;
  int most_paths = 1;
  double timing_range = 0;  ///< the largest offset of a slot from the others
  double travel = 0;        ///< the delay across the area that the user visited
  bool synchronize = false;
  bool by_block = true;  ///< null interference that is not listed block by block, in a second fit
  std::optional<Recollection> known;
};

struct CellFit {
  bool changed = false;           ///< the slots contradict the memory, so all the rest is theirs alone
  std::vector<PathPoint> points;  ///< strongest first
  std::vector<double> shares;     ///< of the power, for each path
  Memory memory;
  std::vector<double> window;  ///< the delays of its bins
  std::int64_t stride = 1;     ///< of the pilots' comb
  int slots = 0, slots_with_user = 0, rounds = 0;
  double channel_power = 0, noise_variance = 0;  ///< means over the slots
  double expected_error = 1, measured_error = 0;
  double novelty = 1;  ///< the share of the information that is not the memory's
  std::vector<double> activity;
  bool converged = true, unsynchronized = false, timing_unresolved = false, collision = false,
       dead_antenna = false;
};

CellFit fit_cell(const Visits& visits, CellRequest request);

}  // namespace ckmap::fitting
