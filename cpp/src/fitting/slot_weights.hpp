// Each panel's level and disturbance, which weigh it in the fit.
#pragma once

#include "fitting/panel_model.hpp"

namespace ckmap::fitting {

/// Learns each recorded panel's level, residual and whitener for these paths.
void reweight(const Scene& scene, std::span<Panel> panels, const PathSet& paths);

/// The disturbance's variance at one of the panel's entries.
double noise_variance_of(const Scene& scene, const Panel& panel);

/// A faint element is left out of the fit, but it is alive if its signal follows what the others predict.
std::vector<bool> dead_antennas(const Scene& scene, std::span<const Panel> panels);

}  // namespace ckmap::fitting
