#include "construction/quality.hpp"

#include <cmath>

#include "fitting/slot_weights.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

struct Leftover {
  double energy, dimensions;
};

// Of rows that are antennas.
Matrix without_excess(const std::vector<float>& excess, Matrix rows) {
  return excess.empty() ? rows : with_scaled_rows(inverse_roots_of(excess), std::move(rows));
}

// What least squares on the paths leaves of a panel, as Definition 1 has it, but with noisy chains turned
// down.
Leftover least_squares_leftover(const Dictionary& dictionary, Panel panel) {
  Whitener white;
  white.assume_white(panel.scale, panel.dead, panel.whitener.excess());
  panel.whiten_by(white);
  const std::vector<float> flat(dictionary.spatial.cols(), 1 / kPrecisionFloor);
  const PanelSolution solution = solve_panel(dictionary, panel, flat);
  const auto live = static_cast<double>(std::ranges::count(panel.dead, false));
  return {energy(solution.whitened_residuals[0]) * panel.scale,
          live * panel.snapshots[0].cols() - solution.posterior.degrees_of_freedom()};
}

// Sums over slots, each weighted by the inverse of its measurement's variance.
struct Measurement {
  void add(std::span<const Panel> panels, const Dictionary& dictionary, const Coverage& coverage) {
    const double inside = coverage.subspace.dimension(), outside = coverage.outside_samples();
    double noise = 0, scatter = 0, total = 0, left = 0;
    for (const Panel& panel : panels) {
      const std::vector<float>& excess = panel.whitener.excess();
      const Matrix outside_scatter =
          without_excess(excess, evaluated(adjoint(without_excess(excess, whole(panel.outside_scatter)))));
      double variance = 0, elements = 0;
      for (int m = 0; m < outside_scatter.rows(); ++m)
        if (!panel.dead[m]) variance += outside_scatter.real(m)[m], ++elements;
      variance /= std::max(elements, 1.0) * outside;
      const Leftover leftover = least_squares_leftover(dictionary, panel);
      left += leftover.energy - variance * leftover.dimensions;
      noise += variance * elements * inside;
      total += energy(without_excess(excess, panel.snapshots[0]));
      scatter += energy(outside_scatter) / outside / outside * inside * (1 + inside / outside);
    }
    // The weights level off once the noise is negligible.
    const double own = std::max(total - noise, 0.0), doubt = noise + own / kNearThreshold;
    const double weight = doubt > 0 ? own / (doubt * doubt) : 0;
    signal += weight * own;
    unexplained += weight * left;
    variance_of_unexplained += weight * weight * scatter;
  }

  double signal = 0, unexplained = 0, variance_of_unexplained = 0;
};

// What leaving out one slot at a time shows of the error, less two standard deviations. The fit without a
// slot is one Newton step away, less the paths that only this slot supports.
double left_out_error(const Scene& scene, const PathFit& fit, const FitStatistics& all) {
  const std::size_t polarizations = scene.array.polarizations, slots = fit.recorded().size() / polarizations;
  const std::size_t folds = std::min<std::size_t>(slots, kSampleSlots);
  Measurement measurement;
  for (std::size_t fold = 0; fold < folds; ++fold) {
    const auto left_out = fit.recorded().subspan(fold * slots / folds * polarizations, polarizations);
    const Coverage& coverage = scene.coverages[left_out[0].coverage];
    if (!coverage.has_room()) continue;
    FitStatistics rest = evaluate(scene, left_out, fit.paths, true);
    rest.gradient = all.gradient - rest.gradient;
    rest.curvature = all.curvature - rest.curvature;
    rest.own_curvature = all.own_curvature;
    const std::vector<PathPoint> moved = stepped(scene, fit.paths.points, rest, kFirstDamping / 10);
    std::vector<PathPoint> kept;
    for (int l = 0; l < fit.paths.size(); ++l)
      if (all.evidence[l] > rest.evidence[l]) kept.push_back(moved[l]);
    measurement.add(left_out, Dictionary(scene, left_out[0], kept), coverage);
  }
  if (!(measurement.signal > 0)) return 0;
  return (measurement.unexplained - 2 * std::sqrt(measurement.variance_of_unexplained)) / measurement.signal;
}

// Noise moves each of a path's three coordinates, which costs half a noise variance. Paths near the
// threshold of detection also stand for those just below it.
double noise_limited_error(const PathFit& fit, const FitStatistics& all) {
  double fitted_energy = 0;
  for (const Panel& panel : fit.panels) {
    for (Matrix fitted : panel.snapshots) {
      if (!panel.is_memory()) add_scaled(panel.residual, -1, fitted);
      fitted_energy += energy(lower_product(panel.whitener.matrix(), fitted));
    }
  }
  const double marginal_paths = (1 + all.evidence.max(0.0) / kNearThreshold).inverse().sum();
  return (1.5 * fit.paths.size() + kUndetected * marginal_paths) / std::max(fitted_energy, 1.0);
}

}  // namespace

double hidden_error(const Scene& scene, const PathFit& fit) {
  if (fit.paths.size() == 0) return 1;
  const double error = std::min(noise_limited_error(fit, evaluate(scene, fit.panels, fit.paths)), 1.0);
  return std::ssize(fit.panels) == scene.array.polarizations ? std::pow(error, kSingleSlotExponent) : error;
}

double unseen_error(const Scene& scene, const PathFit& fit) {
  const std::span<const Panel> panels = fit.recorded();
  double drowned = 0;
  for (const Panel& panel : panels)
    drowned += panel.whitener.drowned_share() / static_cast<double>(panels.size());
  const std::size_t polarizations = scene.array.polarizations, slots = panels.size() / polarizations;
  if (slots < 2 || fit.paths.size() == 0 || drowned < Whitener::kManyDrowned) return 0;

  PathFit half;
  half.panels.assign(panels.begin(), panels.begin() + static_cast<std::ptrdiff_t>(slots / 2 * polarizations));
  reweight(scene, half.panels, {});
  half = grow(scene, std::move(half), fit.paths.size(), std::nullopt);
  double apart = 0, fitted = 0;
  for (std::size_t i = 0; i < half.panels.size(); ++i) {
    apart += energy(half.panels[i].residual - panels[i].residual);
    fitted += energy(panels[i].snapshots[0] - panels[i].residual);
  }
  return fitted > 0 ? std::min(apart / fitted, 1.0) : 0;
}

double measured_error(const Scene& scene, const PathFit& fit) {
  if (fit.paths.size() == 0 || std::ssize(fit.panels) == scene.array.polarizations) return 0;
  return std::min(left_out_error(scene, fit, evaluate(scene, fit.panels, fit.paths, true)), 1.0);
}

}  // namespace ckmap::fitting
