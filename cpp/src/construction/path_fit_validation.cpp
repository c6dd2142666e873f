// PathFit: the accuracy to expect on unseen slots, without ground truth.
#include <cmath>

#include "ckmap/linalg.hpp"
#include "construction/path_fit_state.hpp"

namespace ckmap {
namespace {

Whitener unweighted(const Panel& panel, double variance) {
  Whitener whitener;
  whitener.estimate(Matrix(panel.coordinates.rows(), panel.coordinates.rows()), 1, static_cast<float>(variance), panel.dead);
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
  const double gain = energy(whitener.matrix()), elements = static_cast<double>(std::ranges::count(panel.dead, false));
  return {elements ? energy(live) * elements / gain : 0, elements * live.cols() - solver.posterior().degrees_of_freedom()};
}

}  // namespace

std::optional<double> PathFit::cross_validate() const {
  constexpr int kMostFolds = 14;
  constexpr double kDamping = 1e-4, kPrecision = 1e-7;
  State& s = *state_;
  const int slots = static_cast<int>(s.slots.size()), folds = std::min(slots, kMostFolds);
  if (slots < 2 || s.outside_samples() == 0) return std::nullopt;
  if (s.num_paths() == 0) return 1.0;
  const FitStatistics all = s.evaluate(s.points, s.powers, true);
  const Dictionary dictionary = s.dictionary(s.points, true);
  PanelSolver solver;

  double signal = 0, unexplained = 0, optimism = 0;
  for (int fold = 0; fold < folds; ++fold) {
    const std::size_t polarizations = s.array.polarizations, slot = fold * s.slots.size() / folds;
    const auto panels = std::span(s.panels).subspan(slot * polarizations, polarizations);
    // The fit without this slot: one Newton step, less the paths that only this slot supports.
    FitStatistics rest(s.num_paths(), true);
    for (const Panel& panel : panels) {
      solver.solve(dictionary, panel, panel.whitener, s.powers);
      solver.accumulate(dictionary, panel, rest);
    }
    rest.gradient = all.gradient - rest.gradient;
    rest.curvature = all.curvature - rest.curvature;
    rest.own_curvature = all.own_curvature;
    const std::vector<PathPoint> moved = s.stepped(rest, kDamping);
    std::vector<PathPoint> kept;
    for (int l = 0; l < s.num_paths(); ++l)
      if (all.evidence[l] - rest.evidence[l] > 0) kept.push_back(moved[l]);
    const Dictionary without = s.dictionary(kept);

    double noise = 0, total = 0, seen = 0, unseen = 0;
    for (const Panel& panel : panels) {
      double variance = 0, elements = 0;
      for (int m = 0; m < s.array.panel_size(); ++m)
        if (!panel.dead[m]) variance += panel.outside_scatter.real(m)[m], ++elements;
      variance /= std::max(elements, 1.0) * s.outside_samples();
      const auto beyond_noise = [&](Leftover left) { return left.energy - variance * left.dimensions; };
      noise += variance * elements * s.subspace.dimension();
      total += energy(panel.coordinates);
      seen += beyond_noise(least_squares_leftover(dictionary, panel));
      unseen += beyond_noise(least_squares_leftover(without, panel));
    }
    // Slots count by the inverse of their measurement's variance, which levels off once the noise is negligible.
    const double own = std::max(total - noise, 0.0), doubt = noise + 0.01 * own + kPrecision * total;
    const double weight = doubt > 0 ? own / (doubt * doubt) : 0;
    signal += weight * own;
    unexplained += weight * unseen;
    optimism += weight * (unseen - seen);
  }
  if (!(signal > 0)) return 1.0;
  // Half the gap between seen and unseen slots is error even if the noise hides the rest.
  return std::clamp(std::max(unexplained, optimism / 2) / signal, kPrecision, 1.0);
}

}  // namespace ckmap
