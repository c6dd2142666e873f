#include "fitting/slot_timing.hpp"

#include <cmath>
#include <optional>

#include "inference/timing.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

// The best bin of the band's grid within `range` of `centre`, at a cost that does not grow with the range.
double coarse_offset(const Axis& band, const Matrix& filters, double centre, double range) {
  const std::vector<float> likelihoods = band.profile(filters);
  const double step = band.grid_frequency(1);
  int best = static_cast<int>(std::lround(centre / step));
  for (int bin = static_cast<int>(std::ceil((centre - range) / step)); bin * step <= centre + range; ++bin)
    if (likelihoods[band.wrap_bin(bin)] > likelihoods[band.wrap_bin(best)]) best = bin;
  return best * step;
}

// `panels` are the polarizations of one slot.
std::optional<double> likeliest_offset(const Scene& scene, std::span<const Panel> panels,
                                       const PathSet& paths, const Matrix& delays, double centre,
                                       double range) {
  const Sighting& sighting = scene.survey.sightings[panels[0].sighting];
  const Dictionary dictionary(scene, panels[0], paths.points);
  const int size = scene.array.panel_size();
  Matrix filters(scene.band.size(), static_cast<int>(panels.size()) * paths.size()), part;
  double degrees_of_freedom = 0;
  for (const Panel& panel : panels) {
    const PanelSolution solution = solve_panel(dictionary, panel, paths.powers);
    matched_filters(columns_of(sighting.signal, panel.polarization * size, size), sighting.moduli, delays,
                    panel.whitener, solution.whitened_spatial, solution.posterior, part);
    paste_columns(part, panel.polarization * paths.size(), filters);
    degrees_of_freedom += solution.posterior.degrees_of_freedom();
  }
  const double near = coarse_offset(scene.band, filters, centre, range);
  const TimingEstimate found =
      search_timing(scene.band, filters, degrees_of_freedom, near, scene.band.resolution() / 2);
  if (!found.resolved || std::abs(found.offset - centre) > range) return std::nullopt;
  return found.offset;
}

}  // namespace

int synchronize(const Scene& scene, std::span<Panel> panels, const PathSet& paths, double range) {
  if (paths.size() == 0) return 0;
  Matrix delays;
  delay_steering(scene.band.positions(), paths.points, delays);
  double sum = 0, count = 0;
  for (const Panel& panel : panels) sum += panel.count * panel.offset, count += panel.count;
  int unresolved = 0;
  const std::size_t polarizations = scene.array.polarizations;
  for (std::size_t first = 0; first < panels.size() && !panels[first].is_memory(); first += polarizations) {
    const std::span<Panel> slot = panels.subspan(first, polarizations);
    const std::optional<double> offset = likeliest_offset(scene, slot, paths, delays, sum / count, range);
    unresolved += !offset;
    for (Panel& panel : slot) panel.offset = offset.value_or(panel.offset);
  }
  return unresolved;
}

}  // namespace ckmap::fitting
