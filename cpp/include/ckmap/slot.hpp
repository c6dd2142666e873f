// Received slots as callers hold them, and as the kernels want them.
#pragma once

#include <cstddef>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// Borrowed contiguous arrays.
struct SlotBatch {
  const Complex* received = nullptr;           ///< [slot, subcarrier, antenna]
  const Complex* pilots = nullptr;             ///< [slot, subcarrier]
  const Complex* interferer_pilots = nullptr;  ///< [slot, interferer, subcarrier]
  int slots = 0, subcarriers = 0, antennas = 0, interferers = 0;

  const Complex* received_in(std::ptrdiff_t slot) const { return received + slot * subcarriers * antennas; }
  const Complex* pilots_in(std::ptrdiff_t slot) const { return pilots + slot * subcarriers; }
  const Complex* interferer_pilots_in(std::ptrdiff_t slot, int interferer) const {
    return interferer_pilots + (slot * interferers + interferer) * subcarriers;
  }
};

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
