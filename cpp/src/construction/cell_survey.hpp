// What a cell's slots show together before any path is fitted.
#pragma once

#include "signal/delay_subspace.hpp"
#include "signal/peak_search.hpp"

namespace ckmap {

/// Below this share of a slot's power, a residual is rounding and the subspace's truncation.
inline constexpr float kPrecisionFloor = 2e-7f;

/// Antennas that hold next to none of the user's signal while their peers clearly do.
std::vector<bool> find_deaf_antennas(const DelaySubspace& subspace, std::span<const Slot> slots,
                                     const ArrayShape& array);

/// Delay bins outside the subspace with a weak cluster, which shows in its beam long before it shows in the
/// sum over antennas.
std::vector<int> find_faint_delays(const Axis& band, const ArrayShape& array, const BeamGrid& beams,
                                   const DelaySubspace& subspace, std::span<const Slot> slots);

}  // namespace ckmap
