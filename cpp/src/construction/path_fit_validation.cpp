// PathFit: the accuracy to expect on unseen slots, without ground truth.
#include <cmath>

#include "construction/path_fit_state.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

Whitener unweighted(const Panel& panel, double variance) {
  Whitener whitener;
  whitener.estimate(Matrix(panel.coordinates.rows(), panel.coordinates.rows()), 1,
                    static_cast<float>(variance), panel.dead);
  return whitener;
}

struct Leftover {
  double energy, dimensions;
};

// What least squares on the paths leaves of a panel, as Definition 1 has it.
Leftover least_squares_leftover(const Dictionary& dictionary, const Panel& panel) {
  thread_local PanelSolver solver;
  thread_local Matrix live;
  const Whitener whitener = unweighted(panel, panel.scale);
  solver.solve(dictionary, panel, whitener, std::vector<float>(dictionary.spatial.cols(), 1e6f));
  multiply_lower(whitener.matrix(), solver.residual(), live);
  const double gain = energy(whitener.matrix()),
               elements = static_cast<double>(std::ranges::count(panel.dead, false));
  return {elements ? energy(live) * elements / gain : 0,
          elements * live.cols() - solver.posterior().degrees_of_freedom()};
}

// Sums over slots, each weighted by the inverse of its measurement's variance.
struct Measurement {
  void add(std::span<const Panel> panels, const Dictionary& dictionary, int inside, int outside) {
    double noise = 0, scatter = 0, total = 0, left = 0;
    for (const Panel& panel : panels) {
      double variance = 0, elements = 0;
      for (int m = 0; m < panel.coordinates.rows(); ++m)
        if (!panel.dead[m]) variance += panel.outside_scatter.real(m)[m], ++elements;
      variance /= std::max(elements, 1.0) * outside;
      const Leftover leftover = least_squares_leftover(dictionary, panel);
      left += leftover.energy - variance * leftover.dimensions;
      noise += variance * elements * inside;
      total += energy(panel.coordinates);
      Matrix whole = panel.outside_scatter;
      fill_lower_triangle(whole);
      scatter += energy(whole) / outside / outside * inside * (1 + 1.0 * inside / outside);
    }
    // The weights level off once the noise is negligible.
    const double own = std::max(total - noise, 0.0), doubt = noise + 0.01 * own;
    const double weight = doubt > 0 ? own / (doubt * doubt) : 0;
    signal += weight * own;
    unexplained += weight * left;
    variance_of_unexplained += weight * weight * scatter;
  }

  double signal = 0, unexplained = 0, variance_of_unexplained = 0;
};

}  // namespace

// The fit without a slot is one Newton step away, less the paths that only this slot supports.
double PathFit::State::measured_error(const FitStatistics& all) const {
  constexpr std::size_t kMostFolds = 14;
  constexpr double kDamping = 1e-3, kDeviations = 2;
  const Dictionary vectors = dictionary(points, true);
  const std::size_t folds = std::min(slots.size(), kMostFolds);
  PanelSolver solver;
  Measurement measurement;
  for (std::size_t fold = 0; fold < folds; ++fold) {
    const auto left_out = panels_of(fold * slots.size() / folds);
    FitStatistics rest(num_paths(), true);
    for (const Panel& panel : left_out) {
      solver.solve(vectors, panel, panel.whitener, powers);
      solver.accumulate(vectors, panel, rest);
    }
    rest.gradient = all.gradient - rest.gradient;
    rest.curvature = all.curvature - rest.curvature;
    rest.own_curvature = all.own_curvature;
    const std::vector<PathPoint> moved = stepped(rest, kDamping);
    std::vector<PathPoint> kept;
    for (int l = 0; l < num_paths(); ++l)
      if (all.evidence[l] > rest.evidence[l]) kept.push_back(moved[l]);
    measurement.add(left_out, dictionary(kept), subspace.dimension(), outside_samples());
  }
  if (!(measurement.signal > 0)) return 0;
  return (measurement.unexplained - kDeviations * std::sqrt(measurement.variance_of_unexplained)) /
         measurement.signal;
}

// Noise moves each path, which costs 1.5 noise variances. Paths near the threshold of detection also stand
// for those just below it; their weight is calibrated on TR 38.901 channels.
double PathFit::State::noise_limited_error(const FitStatistics& all) const {
  constexpr double kDisplacement = 1.5, kUndetected = 11, kNearThreshold = 100;
  double fitted_energy = 0;
  Matrix fitted, whitened;
  for (const Panel& panel : panels) {
    add_scaled(panel.residual, -1, assign(panel.coordinates, fitted));
    multiply_lower(panel.whitener.matrix(), fitted, whitened);
    fitted_energy += energy(whitened);
  }
  const double marginal_paths = (1 + all.evidence.max(0.0) / kNearThreshold).inverse().sum();
  return (kDisplacement * num_paths() + kUndetected * marginal_paths) / std::max(fitted_energy, 1.0);
}

double PathFit::expected_error() {
  State& s = *state_;
  if (s.num_paths() == 0) return 1.0;
  const FitStatistics all = s.evaluate(s.points, s.powers, true);
  // One slot shows a cluster as one mixture of its rays, and leaves nothing to check against. On TR 38.901
  // channels, other slots then get about this share of the decibels that the noise would allow.
  constexpr double kSingleSlotExponent = 0.62;
  if (s.slots.size() == 1) return std::min(std::pow(s.noise_limited_error(all), kSingleSlotExponent), 1.0);
  const double measured = s.outside_samples() > 0 ? s.measured_error(all) : 0;
  return std::min(std::max(measured, s.noise_limited_error(all)), 1.0);
}

}  // namespace ckmap
