// Interferers on a port's own sequence. A cyclic shift of it looks exactly like an echo, so no likelihood can
// tell them apart: only what is plausible can.
#pragma once

#include "inference/fit.hpp"

namespace ckmap {

/// The delays of echoes that are too strong and too far from the port's paths to be its own, if its pilots
/// are of the kind that other users shift.
std::vector<double> delays_of_shifted_copy(const Observation& observation, const PortPrior& prior,
                                           const PortFit& port);

/// Whether a listed interferer's shift of the port's sequence puts it among the port's own delays.
bool collides_with_listed(const Observation& observation, const PortPrior& prior, const SlotFit& fit,
                          int port);

}  // namespace ckmap
