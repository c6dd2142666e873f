// From an explained slot to what the caller gets, in the caller's units.
#pragma once

#include "estimation/explanation.hpp"

namespace ckmap {

/// Throws std::invalid_argument unless channels of this size fit into single precision.
void require_representable(double unit);

/// Writes the channels, their error variances and the covariances that are asked for.
std::vector<PortReport> write_outputs(const Estimator::Context& context, const Observation& observation,
                                      const Explanation& explanation, const PortCells& cells,
                                      const GridOutputs& outputs);

/// The same for a slot in which nothing was received.
std::vector<PortReport> write_silence(const Estimator::Context& context, const PortCells& cells,
                                      const GridOutputs& outputs);

}  // namespace ckmap
