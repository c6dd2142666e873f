// Per-slot timing offsets.
#pragma once

#include "fitting/panel_model.hpp"

namespace ckmap::fitting {

/// Gives each slot its likeliest offset within `range` of the slots' mean. Returns how many slots had none.
int synchronize(const Scene& scene, std::span<Panel> panels, const PathSet& paths, double range);

}  // namespace ckmap::fitting
