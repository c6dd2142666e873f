// One slot against one prior for each port: disturbance, posterior and hypotheses in turn, until they settle.
#pragma once

#include <span>
#include <vector>

#include "inference/port.hpp"

namespace ckmap {

struct SlotFit {
  std::vector<PortFit> ports;  // then the listed interferers
  Residual residual;
  Disturbance disturbance;  // under which the paths were solved
  Disturbance wideband;
  double inflation = 1;  // see error_inflation
};

/// `priors` has one entry for each of the observation's pilots. Something must have been received. A `start`
/// is what a good estimate of all ports leaves, and saves most passes.
SlotFit fit_slot(const Observation& observation, std::span<const PortPrior> priors,
                 std::optional<Residual> start = {});

/// How much more disturbance reaches the paths than its estimate says. That estimate comes from the same
/// slot, and flatters itself.
double error_inflation(const Observation& observation, std::span<const PortPrior> priors, const SlotFit& fit);

}  // namespace ckmap
