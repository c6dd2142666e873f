// Each panel's level and disturbance, which weigh it in the fit.
#pragma once

#include "fitting/panel_model.hpp"

namespace ckmap::fitting {

/// Learns each recorded panel's level, residual and whitener for these paths.
void reweight(const Scene& scene, std::span<Panel> panels, const PathSet& paths);

/// The disturbance's variance at one of the panel's entries.
double noise_variance_of(const Scene& scene, const Panel& panel);

}  // namespace ckmap::fitting
