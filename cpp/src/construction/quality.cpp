#include "construction/quality.hpp"

#include <cmath>

#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

struct Leftover {
  double energy, dimensions;
};

// What least squares on the paths leaves of a panel, as Definition 1 has it.
Leftover least_squares_leftover(const Dictionary& dictionary, const Panel& panel) {
  const int size = panel.snapshots[0].rows();
  Whitener white;
  white.estimate(Matrix(size, size), 1, panel.scale, panel.dead);
  const std::vector<float> flat(dictionary.spatial.cols(), 1 / kPrecisionFloor);
  const PanelSolution solution = solve_panel(dictionary, panel, white, flat, panel.scale);
  const auto live = static_cast<double>(std::ranges::count(panel.dead, false));
  return {live ? energy(solution.whitened_residuals[0]) * live / energy(white.matrix()) : 0,
          live * panel.snapshots[0].cols() - solution.posterior.degrees_of_freedom()};
}

// Sums over slots, each weighted by the inverse of its measurement's variance.
struct Measurement {
  void add(std::span<const Panel> panels, const Dictionary& dictionary, const Coverage& coverage) {
    const double inside = coverage.subspace.dimension(), outside = coverage.outside_samples();
    double noise = 0, scatter = 0, total = 0, left = 0;
    for (const Panel& panel : panels) {
      double variance = 0, elements = 0;
      for (int m = 0; m < panel.outside_scatter.rows(); ++m)
        if (!panel.dead[m]) variance += panel.outside_scatter.real(m)[m], ++elements;
      variance /= std::max(elements, 1.0) * outside;
      const Leftover leftover = least_squares_leftover(dictionary, panel);
      left += leftover.energy - variance * leftover.dimensions;
      noise += variance * elements * inside;
      total += energy(panel.snapshots[0]);
      Matrix whole = panel.outside_scatter;
      fill_lower_triangle(whole);
      scatter += energy(whole) / outside / outside * inside * (1 + inside / outside);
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

double measured_error(const Scene& scene, const PathFit& fit) {
  if (fit.paths.size() == 0 || std::ssize(fit.panels) == scene.array.polarizations) return 0;
  return std::min(left_out_error(scene, fit, evaluate(scene, fit.panels, fit.paths, true)), 1.0);
}

}  // namespace ckmap::fitting
