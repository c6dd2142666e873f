#include "fitting/scene.hpp"

#include <cmath>

#include "fitting/tuning.hpp"
#include "linalg/values.hpp"
#include "signal/statistics.hpp"

namespace ckmap::fitting {
namespace {

std::vector<double> positions_in_cells(const Axis& band) {
  std::vector<double> positions = band.positions();
  for (double& position : positions) position *= band.resolution();
  return positions;
}

// Marks the elements that hold next to none of the user's signal while their peers clearly do.
void mark_deaf_elements(const Scene& scene, int polarization, std::vector<Panel>& panels) {
  const int size = scene.array.panel_size();
  std::vector<float> signal(size), variance(size), inside;
  int witnesses = 0;
  for (const Panel& panel : panels) {
    const Coverage& coverage = scene.coverages[panel.coverage];
    if (panel.polarization != polarization || !coverage.has_room() || energy(panel.snapshots[0]) == 0)
      continue;
    ++witnesses;
    row_energies(panel.snapshots[0], inside);
    const auto dimension = static_cast<float>(coverage.subspace.dimension());
    const auto weight = static_cast<float>(1 / energy(panel.snapshots[0]));
    for (int m = 0; m < size; ++m) {
      const float noise =
          weight * panel.outside_scatter.real(m)[m] / static_cast<float>(coverage.outside_samples());
      signal[m] += weight * inside[m] - dimension * noise;
      variance[m] += dimension * noise * noise;
    }
  }
  if (witnesses < kWitnesses) return;  // a fade would look the same
  std::vector<float> peers = signal;
  const float typical = median(peers);
  for (int m = 0; m < size; ++m) {
    // Deafness must be plausible, and a quarter of the peers' level ruled out.
    const auto doubt = static_cast<float>(std::sqrt(2 * kPlausible * variance[m]));
    if (signal[m] >= kNotableShare * typical + doubt || 4 * doubt >= typical) continue;
    for (Panel& panel : panels)
      if (panel.polarization == polarization) panel.dead[m] = true;
  }
}

}  // namespace

float Panel::precision() const {
  return static_cast<float>(energy(whitener.matrix()) / whitener.matrix().rows());
}

void Panel::whiten_by(Whitener chosen) {
  whitener = std::move(chosen);
  whitened.clear();
  for (const Matrix& snapshot : snapshots) whitened.push_back(lower_product(whitener.matrix(), snapshot));
}

std::vector<float> beam_norms(const BeamGrid& beams, const Whitener& whitener) {
  return sums_by_beam(beams, beams.powers(evaluated(adjoint(whitener.matrix()))));
}

Scene::Scene(const Survey& survey, const ArrayShape& array, DelaySubspace given)
    : survey(survey),
      band(survey.band),
      array(array),
      aperture(array),
      beams(array),
      window(std::move(given)),
      delays(band, window, std::vector<double>(band.size(), 1)),
      delay_slopes(band, window, positions_in_cells(band)) {}

std::array<double, 3> Scene::resolutions() const {
  return {band.resolution(), kTwoPi / aperture.lobes()[0], kTwoPi / aperture.lobes()[1]};
}

double Scene::convincing_evidence() const {
  return std::log(1.0 * band.size() * array.panel_size()) + kConvincing;
}

std::vector<Panel> make_panels(Scene& scene, std::optional<std::size_t> count) {
  const int size = scene.array.panel_size();
  std::vector<Panel> panels;
  const std::size_t all = scene.survey.sightings.size(), taken = count.value_or(all);
  for (std::size_t i = 0; i < taken; ++i) {
    const auto t = static_cast<int>(i * all / taken);
    const Sighting& sighting = scene.survey.sightings[t];
    const int coverage = coverage_for(scene.band, scene.window, sighting.moduli, scene.coverages);
    Split split = split_signal(scene.coverages[coverage], sighting.signal);
    for (int p = 0; p < scene.array.polarizations; ++p) {
      Panel& panel = panels.emplace_back();
      panel.sighting = t, panel.polarization = p, panel.coverage = coverage;
      panel.residual = evaluated(transposed(columns_of(split.coordinates, p * size, size)));
      panel.snapshots = {panel.residual};
      spatial_scatter(take_panel(split.outside, scene.array, p), panel.outside_scatter);
      panel.dead.assign(sighting.dead.begin() + p * size, sighting.dead.begin() + (p + 1) * size);
      panel.scale =
          std::max(static_cast<float>(energy(panel.residual) / size / scene.band.size()), kPrecisionFloor);
    }
  }
  for (int p = 0; p < scene.array.polarizations; ++p) mark_deaf_elements(scene, p, panels);
  for (Panel& panel : panels) measure_outside(scene, panel);
  return panels;
}

void measure_outside(const Scene& scene, Panel& panel) {
  if (const Coverage& coverage = scene.coverages[panel.coverage]; coverage.has_room())
    panel.outside.estimate(panel.outside_scatter, coverage.outside_samples(), kPrecisionFloor, panel.dead);
}

}  // namespace ckmap::fitting
