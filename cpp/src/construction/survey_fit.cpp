#include "construction/survey_fit.hpp"

#include <cmath>
#include <numeric>

#include "construction/change.hpp"
#include "construction/quality.hpp"
#include "fitting/alignment.hpp"
#include "fitting/slot_timing.hpp"
#include "fitting/slot_weights.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

PathSet strongest_first(const PathSet& paths) {
  std::vector<int> order(paths.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater(), [&](int l) { return paths.powers[l]; });
  PathSet sorted;
  for (const int l : order)
    sorted.points.push_back(paths.points[l]), sorted.powers.push_back(paths.powers[l]);
  return sorted;
}

void describe_slots(const Scene& scene, const PathFit& fit, CellFit& cell) {
  const auto panels = static_cast<double>(fit.recorded().size());
  std::vector<double> presence(scene.survey.sightings.size());
  for (const Panel& panel : fit.recorded()) {
    const Sighting& sighting = scene.survey.sightings[panel.sighting];
    const PanelSolution solution =
        solve_panel(Dictionary(scene, panel, fit.paths.points), panel, fit.paths.powers);
    presence[panel.sighting] += solution.likelihood + energy(panel.whitened[0]);
    cell.noise_variance += noise_variance_of(scene, panel) * sighting.noise_unit / panels;
  }
  cell.dead_antenna = std::ranges::count(dead_antennas(scene, fit.recorded()), true) > 0;
  cell.channel_power = fitted_power(scene, fit);
  double information = 0;
  for (const Panel& panel : fit.panels) information += panel.count * panel.scale * panel.precision();
  if (const Panel& last = fit.panels.back(); last.is_memory())
    cell.novelty = 1 - last.count * last.scale * last.precision() / information;
  cell.slots_with_user = static_cast<int>(
      std::ranges::count_if(presence, [](double evidence) { return evidence > kConvincing; }));
}

// The paths move to the slots' mean timing.
void describe_paths(const Scene& scene, const PathFit& fit, CellFit& cell) {
  double sum = 0, count = 0;
  for (const Panel& panel : fit.panels) sum += panel.count * panel.offset, count += panel.count;
  const auto stride = static_cast<double>(cell.stride);
  const double total = std::accumulate(fit.paths.powers.begin(), fit.paths.powers.end(), 0.0);
  cell.points = fit.paths.points;
  for (PathPoint& point : cell.points) point.delay = (point.delay + sum / count) / stride;
  for (const float power : fit.paths.powers) cell.shares.push_back(power / total);
  for (const int bin : scene.window.bins()) cell.window.push_back(scene.band.grid_frequency(bin) / stride);
  cell.rounds = fit.rounds;
  cell.converged = fit.converged;
}

// Whether a path that matters is within two clusters of the delays at which a rival takes over.
bool meets_rival(const Scene& scene, const PathSet& paths) {
  const float strongest = paths.size() > 0 ? std::ranges::max(paths.powers) : 0;
  for (int l = 0; l < paths.size(); ++l)
    if (paths.powers[l] > kNotableShare * strongest &&
        !scene.survey.owns(paths.points[l].delay + 2 * kClusterCells * scene.band.resolution()))
      return true;
  return false;
}

// A block would take any more of the user for interference.
bool leaves_only_noise(const PathFit& fit) {
  double over_noise = 0;
  for (const Panel& panel : fit.recorded()) over_noise += panel.unexplained * panel.precision();
  return over_noise < kDraftResidue * static_cast<double>(fit.recorded().size());
}

}  // namespace

bool has_interference(const Scene& scene, std::span<const Panel> panels) {
  double log_gain = 0;
  for (const Panel& panel : panels) {
    if (!scene.coverages[panel.coverage].has_room()) continue;
    const double elements = scene.array.panel_size();
    const Whitener& outside = panel.outside;
    const double power = outside.excess().empty() ? noise_variance_of(scene, panel) : outside.power();
    log_gain += std::log(std::max(power * energy(outside.matrix()) / elements, 1.0));
  }
  return log_gain > std::log(kInterferenceGain) * static_cast<double>(panels.size());
}

SurveyFit fit_survey(const CellSurvey& survey, Scene& scene, PathFit fit, const CellRequest& request,
                     const CellFit* start) {
  const auto stride = static_cast<double>(survey.stride);
  const double range = std::min(request.timing_range * stride, kTwoPi / 4);
  const PathSet old = request.known ? stretched(request.known->paths, stride) : PathSet{};
  const bool interfered = request.by_block && !start && has_interference(scene, fit.panels);

  CellFit cell;
  bool timed = request.synchronize, surprised = false;
  if (!timed && !start)
    cell.unsynchronized =
        evidence_of_offsets(scene, fit.panels, range, request.travel * stride) > kConvincing;
  if (timed && fit.paths.size() == 0) align(scene, fit.panels, range);
  if (timed) synchronize(scene, fit.panels, fit.paths, range);
  if (fit.paths.size() > 0) reweight(scene, fit.panels, fit.paths);
  if (request.known) {
    surprised = !start && is_surprising(scene, fit, request.known->expected_error);
    // Unless their offsets are removed, such slots would spoil what the cell knows.
    if (surprised && !timed && differs_by_timing(scene, fit, request.known->expected_error, range))
      cell.unsynchronized = timed = true, surprised = false;
    fit.panels.push_back(recall(scene, request.known->memory, old, stride));
  }

  const std::optional<double> search = timed ? std::optional(range) : std::nullopt;
  bool full = !interfered || fit.paths.size() > 0 || request.known || request.most_paths <= kDraftPaths;
  fit = grow(scene, std::move(fit), full ? request.most_paths : kDraftPaths, search);
  if (!full && !leaves_only_noise(fit))
    fit = grow(scene, std::move(fit), request.most_paths, search), full = true;
  if (std::optional<PathFit> apart =
          surprised ? fit_after_change(scene, fit, old, request.most_paths) : std::nullopt) {
    apart->rounds = 0;
    fit = grow(scene, *std::move(apart), request.most_paths, search);
    cell.changed = true;
  }
  if (request.synchronize) cell.timing_unresolved = synchronize(scene, fit.panels, fit.paths, range) > 0;

  fit.paths = strongest_first(fit.paths);
  cell.stride = survey.stride;
  cell.collision = survey.has_twin || meets_rival(scene, fit.paths);
  describe_slots(scene, fit, cell);
  describe_paths(scene, fit, cell);
  const bool draft = interfered && cell.slots_with_user > 0 && leaves_only_noise(fit);
  const double measured = start ? start->measured_error : full ? measured_error(scene, fit) : 0;
  cell.measured_error = measured;
  cell.expected_error = std::max(measured, hidden_error(scene, fit) * (start ? kNulledShare : 1));
  // Beside paths that were cut short, what is left over is the user's. Elsewhere it is mostly chance.
  const bool cut_short = draft || (!start && fit.paths.size() == request.most_paths);
  if (cut_short) cell.expected_error = std::max(cell.expected_error, unexplained_share(scene, fit));
  if (!draft) cell.expected_error = std::max(cell.expected_error, unseen_error(scene, fit));
  if (!draft) cell.memory = memorize(scene, fit, stride, request.known ? request.known->memory.centre : 0);
  return {std::move(cell), draft};
}

}  // namespace ckmap::fitting
