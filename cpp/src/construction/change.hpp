// Whether new slots still come from the place that a cell remembers.
#pragma once

#include "fitting/path_fit.hpp"

namespace ckmap::fitting {

/// The share of the user's power that the paths leave, with each panel weighed by its precision.
double unexplained_share(const Scene& scene, const PathFit& fit);

// In these two, `fit` has the new slots, weighted for the old paths.

bool is_surprising(const Scene& scene, const PathFit& fit, double expected_error);
/// Whether timing offsets remove the surprise. One offset that enough slots share is a change all the same.
bool differs_by_timing(const Scene& scene, PathFit fit, double expected_error, double range);

/// The fit of the new slots alone, if it and the old paths explain all slots better than the joint fit does.
std::optional<PathFit> fit_after_change(const Scene& scene, const PathFit& joint, const PathSet& old,
                                        int limit);

}  // namespace ckmap::fitting
