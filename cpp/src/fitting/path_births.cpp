// New paths from the peaks of the residuals' delay-beam periodogram.
#include <cmath>

#include "fitting/path_fit.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {

PathSet with_births(const Scene& scene, std::span<const Panel> panels, PathSet paths, int count) {
  const BeamGrid& beams = scene.beams;
  std::vector<int> bins = scene.window.bins();
  std::erase_if(bins, [&](int bin) { return !scene.survey.owns(scene.band.grid_frequency(bin)); });
  std::vector<PathPoint> grid;
  for (const int bin : bins) grid.push_back({scene.band.grid_frequency(bin)});

  // A panel's vote grows with its signal-to-noise ratio, and saturates once a typical panel's is reached.
  const auto elements = static_cast<float>(scene.array.panel_size()),
             subcarriers = static_cast<float>(scene.band.size());
  float typical = 0;
  for (const Panel& panel : panels)
    typical += panel.scale * panel.precision() * elements / static_cast<float>(panels.size());

  Periodogram periodogram(scene.band, beams, bins);
  std::vector<float> weights(beams.size()), votes(beams.size()), reach(beams.size());
  Matrix conjugate_delays;
  const Panel* last = nullptr;
  for (const Panel& panel : panels) {
    if (!last || last->coverage != panel.coverage || last->offset != panel.offset)
      conjugate_delays = evaluated(conjugated(covered_delays(scene, scene.delays, panel, grid)));
    last = &panel;
    const Matrix& whitener = panel.whitener.matrix();
    const Matrix by_delay =
        adjoint_lower_product(whitener, lower_product(whitener, panel.residual)) * conjugate_delays;
    const std::vector<float> norms = beam_norms(beams, panel.whitener);
    for (int b = 0; b < beams.size(); ++b) {
      const float sensitivity = panel.scale * norms[b], vote = sensitivity / (sensitivity + typical);
      weights[b] = panel.scale / ((sensitivity + typical) * subcarriers);
      votes[b] += vote;
      reach[b] += vote * sensitivity * subcarriers;
    }
    periodogram.add(beams.powers(by_delay), weights);
  }

  std::vector<float> strengths = paths.powers;
  for (float& strength : strengths) strength *= typical / elements;
  Matrix delays, spatial;
  delay_steering(scene.band.positions(), paths.points, delays);
  panel_steering(scene.array, paths.points, spatial);
  periodogram.weigh(votes, delays, spatial, strengths);
  for (const Peak& peak : periodogram.peaks(count, kSidelobeShare)) {
    paths.points.push_back(peak.point);
    paths.powers.push_back(peak.height / reach[peak.beam]);
  }
  return paths;
}

}  // namespace ckmap::fitting
