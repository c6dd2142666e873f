// Timing offsets before there are any paths, from the slots' delay-beam profiles.
#pragma once

#include "fitting/scene.hpp"

namespace ckmap::fitting {

/// Gives each slot the offset within `range` at which its profile matches the others'. Their mean is zero.
void align(const Scene& scene, std::span<Panel> panels, double range);

/// The log-evidence that the slots have offsets of their own rather than none. Offsets that spread over less
/// than `travel` are those of a user who moves within the cell, and count for nothing.
double evidence_of_offsets(const Scene& scene, std::span<const Panel> panels, double range, double travel);

}  // namespace ckmap::fitting
