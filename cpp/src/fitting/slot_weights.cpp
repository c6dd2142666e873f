#include "fitting/slot_weights.hpp"

#include <cmath>
#include <numeric>
#include <optional>

#include "fitting/tuning.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

bool lacks_room(const Scene& scene, const Panel& panel) {
  return !panel.is_memory() && !scene.coverages[panel.coverage].has_room();
}

// With no room outside the window, the residual is the only sample of the disturbance. The disturbance is
// flat in delay, so what the residuals hold above twice their quietest quarter of the delays is the user's.
float users_share_of_residuals(const Scene& scene, std::span<const Panel> panels) {
  const Axis& band = scene.band;
  if (std::ranges::none_of(panels, [&](const Panel& panel) { return lacks_room(scene, panel); })) return 0;
  const auto [first, last] = std::ranges::minmax(band.positions());
  std::vector<float> taper, profile(band.grid_size());
  for (const double position : band.positions())
    taper.push_back(
        static_cast<float>(std::pow(std::sin(kTwoPi / 2 * (position - first + 1) / (last - first + 2)), 2)));
  for (const Panel& panel : panels) {
    if (!lacks_room(scene, panel)) continue;
    const Matrix& basis = scene.coverages[panel.coverage].subspace.basis();
    const std::vector<float> powers =
        band.profile(with_scaled_rows(taper, transposed(basis) * evaluated(transposed(panel.residual))));
    const float total = std::accumulate(powers.begin(), powers.end(), 0.0f);
    for (int bin = 0; bin < band.grid_size() && total > 0; ++bin) profile[bin] += powers[bin] / total;
  }
  std::ranges::sort(profile);
  const float mean =
      std::accumulate(profile.begin(), profile.end(), 0.0f) / static_cast<float>(profile.size());
  return mean > 0 ? std::max(1 - 2 * profile[profile.size() / 4] / mean, 0.0f) : 0;
}

// What the paths leave of the user counts as white noise: whitening by its colour would hide it from the
// search, and spend paths on directions that hold little energy.
void whiten_by_outside(const Scene& scene, Panel& panel) {
  const Coverage& coverage = scene.coverages[panel.coverage];
  Whitener whitener = panel.outside;
  const double excess = energy(lower_product(whitener.matrix(), panel.residual)) -
                        1.0 * panel.residual.rows() * panel.residual.cols();
  panel.unexplained =
      excess > 0 ? static_cast<float>(excess / (energy(whitener.matrix()) * coverage.pilots)) : 0;
  if (excess > kNotableShare * panel.residual.rows() * coverage.pilots)
    whitener.estimate(panel.outside_scatter, coverage.outside_samples(), kPrecisionFloor + panel.unexplained,
                      panel.dead);
  panel.whiten_by(std::move(whitener));
}

void whiten_by_residual(const Scene& scene, Panel& panel, float users_share, int num_paths) {
  const double pilots = scene.coverages[panel.coverage].pilots, elements = scene.array.panel_size();
  Matrix scatter;
  spatial_scatter(evaluated(transposed(panel.residual)), scatter);
  scale(scatter, 1 - users_share);
  add_scaled(panel.outside_scatter, 1, scatter);
  panel.unexplained = users_share * static_cast<float>(energy(panel.residual) / pilots / elements);
  const double samples = pilots - std::min(num_paths / elements, pilots / 2);
  Whitener whitener;
  whitener.estimate(scatter, samples, kPrecisionFloor + panel.unexplained, panel.dead);
  panel.whiten_by(std::move(whitener));
}

float learned_scale(const Panel& panel, const PanelSolution& solution, std::span<const float> powers) {
  double observed = kLevelInertia;
  for (int l = 0; l < std::ssize(powers); ++l)
    observed += std::norm(solution.gains[0](0, l)) / (panel.scale * powers[l]);
  const double ratio = observed / (kLevelInertia + solution.posterior.degrees_of_freedom());
  return std::max(panel.scale * static_cast<float>(ratio), kPrecisionFloor * kPrecisionFloor);
}

}  // namespace

void reweight(const Scene& scene, std::span<Panel> panels, const PathSet& paths) {
  std::optional<Dictionary> dictionary;
  for (Panel& panel : panels) {
    if (panel.is_memory()) continue;
    panel.residual = panel.snapshots[0];
    if (paths.size() == 0) continue;
    if (!dictionary || !dictionary->serves(panel)) dictionary.emplace(scene, panel, paths.points);
    const PanelSolution solution = solve_panel(*dictionary, panel, paths.powers);
    panel.scale = learned_scale(panel, solution, paths.powers);
    panel.residual = residual_of(*dictionary, panel, solution);
  }
  const float users_share = users_share_of_residuals(scene, panels);
  for (Panel& panel : panels) {
    if (panel.is_memory()) continue;
    lacks_room(scene, panel) ? whiten_by_residual(scene, panel, users_share, paths.size())
                             : whiten_by_outside(scene, panel);
  }
}

std::vector<bool> dead_antennas(const Scene& scene, std::span<const Panel> panels) {
  const int size = scene.array.panel_size();
  std::vector<bool> dead(scene.array.antennas());
  for (const Sighting& sighting : scene.survey.sightings)
    for (std::size_t m = 0; m < dead.size(); ++m) dead[m] = dead[m] || sighting.dead[m];
  std::vector<std::complex<double>> overlaps(dead.size());
  std::vector<double> chances(dead.size());
  for (const Panel& panel : panels) {
    for (int m = 0; m < size; ++m) {
      const int antenna = panel.polarization * size + m;
      if (!panel.dead[m]) continue;
      const Matrix own = rows_of(panel.snapshots[0], m, 1), predicted = own - rows_of(panel.residual, m, 1);
      const double noise = energy(own) / own.cols();
      if (!(noise > 0)) continue;
      overlaps[antenna] += std::complex<double>(row_dot(predicted, 0, own, 0)) / noise;
      chances[antenna] += energy(predicted) / noise;
    }
  }
  for (std::size_t antenna = 0; antenna < dead.size(); ++antenna)
    if (std::norm(overlaps[antenna]) < kConvincing * chances[antenna]) dead[antenna] = true;
  return dead;
}

double noise_variance_of(const Scene& scene, const Panel& panel) {
  const Coverage& coverage = scene.coverages[panel.coverage];
  const int elements = scene.array.panel_size();
  double outside = 0;
  for (int m = 0; m < elements; ++m) outside += panel.outside_scatter.real(m)[m];
  return (coverage.has_room() ? outside / coverage.outside_samples()
                              : (outside + energy(panel.residual)) / coverage.pilots) /
         elements;
}

}  // namespace ckmap::fitting
