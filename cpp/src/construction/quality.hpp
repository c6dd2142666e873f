// The accuracy to expect on unseen slots, without ground truth.
#pragma once

#include "fitting/path_fit.hpp"

namespace ckmap::fitting {

/// The share of an unseen slot's energy that the paths would leave.
double expected_error(const Scene& scene, const PathFit& fit);

}  // namespace ckmap::fitting
