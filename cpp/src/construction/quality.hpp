// The accuracy to expect on unseen slots, without ground truth.
#pragma once

#include "fitting/path_fit.hpp"

namespace ckmap::fitting {

// Three lower bounds on the share of an unseen slot's energy that the paths would leave.

/// What leaving out one slot at a time shows beyond doubt. The disturbance must be flat in delay.
double measured_error(const Scene& scene, const PathFit& fit);
/// What the noise must hide.
double hidden_error(const Scene& scene, const PathFit& fit);

/// On chains that are too noisy to show it: how far the paths of half the slots differ from those of all.
/// Zero unless many chains are so.
double unseen_error(const Scene& scene, const PathFit& fit);

}  // namespace ckmap::fitting
