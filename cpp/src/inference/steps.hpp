// The steps of fit_slot.
#pragma once

#include "inference/fit.hpp"

namespace ckmap {

/// One port with equal pilots on all of the band leaves a residual without any fit: all that its delays
/// cannot reach. Empty for other slots, and where that would leave few samples.
std::optional<Residual> residual_beside(const Observation& observation, std::span<const PortPrior> priors);
/// What the paths leave under white noise. Revises the hypotheses but for their timing, since interference
/// passes for paths then.
Residual residual_of_white_fit(const Observation& observation, std::span<const PortPrior> priors,
                               std::vector<Hypothesis>& hypotheses);

/// All ports' paths together, under the fit's disturbance and in what the diffuse parts leave.
void solve_paths(const Observation& observation, std::span<const PortPrior> priors,
                 std::span<const Hypothesis> hypotheses, bool with_errors, SlotFit& fit);
/// Each port's diffuse part in turn, in the fit's residual. Returns whether any took in new delays.
bool solve_diffuse_parts(const Observation& observation, std::span<const PortPrior> priors, SlotFit& fit);

/// The blocks gain about as much as they cost where a port lies in an interferer's own direction, and on a
/// small array, where their directions take much of the space. The paths are then averaged with those under
/// the band's covariance.
void hedge_with_wideband(const Observation& observation, std::span<const PortPrior> priors, SlotFit& fit);

}  // namespace ckmap
