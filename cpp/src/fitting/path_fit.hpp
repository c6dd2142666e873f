// Paths shared by all panels of a cell, fitted by their marginal likelihood.
#pragma once

#include <optional>

#include "fitting/panel_model.hpp"
#include "fitting/tuning.hpp"

namespace ckmap::fitting {

/// One hypothesis about a cell. Delays and offsets are frequencies along the band's Axis.
struct PathFit {
  std::vector<Panel> panels;  ///< slot by slot, polarization fastest; a memory comes last
  PathSet paths;
  double damping = kFirstDamping;
  int rounds = 0;
  bool converged = true;

  /// The panels of real slots.
  std::span<const Panel> recorded() const {
    return std::span(panels).first(panels.size() - panels.back().is_memory());
  }
};

/// The panels of all sightings, or of so many, weighted as if there were no paths yet.
PathFit begun(Scene& scene, PathSet paths, std::optional<std::size_t> sightings = {});
/// Lets paths be born, move and die until two rounds have brought no more. With a `timing_range`, each slot's
/// offset is searched after every round.
PathFit grow(const Scene& scene, PathFit fit, int limit, std::optional<double> timing_range);

/// The highest `count` peaks of the panels' residuals, as new paths beside `paths`.
PathSet with_births(const Scene& scene, std::span<const Panel> panels, PathSet paths, int count);
/// Without the paths that the evidence does not support, and then without the weakest beyond `limit`.
/// `evidence` is theirs, if it is known.
PathSet pruned(const Scene& scene, std::span<const Panel> panels, PathSet paths, int limit,
               Eigen::ArrayXd evidence = {});
/// Where a damped Gauss-Newton step leads.
std::vector<PathPoint> stepped(const Scene& scene, std::vector<PathPoint> points,
                               const FitStatistics& statistics, double damping);
struct Refinement {
  double gain = 0;          ///< in log-likelihood
  Eigen::ArrayXd evidence;  ///< of each path, afterwards
};
/// Takes such steps, on all paths together.
Refinement refine(const Scene& scene, PathFit& fit, int steps);

/// The mean power of the fitted channels. Close paths have correlated gains, whose powers do not add up to
/// it.
double fitted_power(const Scene& scene, const PathFit& fit);

}  // namespace ckmap::fitting
