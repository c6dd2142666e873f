// A received slot as the kernels want it.
#pragma once

#include <cstddef>
#include <vector>

#include "ckmap/slot.hpp"

namespace ckmap {

/// One slot divided by its pilots and brought to a level near one, so that no threshold is absolute.
struct Slot {
  /// Throws std::invalid_argument for a value that is not finite or a pilot that is zero.
  void load(const SlotBatch& batch, int index);

  Matrix channel;              ///< [subcarrier, antenna]: received / pilots / unit
  std::vector<float> weights;  ///< |pilot|^2 over its mean; empty for constant-modulus pilots
  std::vector<bool> dead;      ///< antennas that delivered nothing; empty when there are none
  double unit = 0;             ///< zero for an all-zero slot
  double pilot_power = 0;      ///< mean |pilot|^2
  float power = 0;             ///< weighted mean of |channel|^2
};

}  // namespace ckmap
