#include "construction/cell_fit.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "construction/change.hpp"
#include "construction/common_band.hpp"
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

// Whether nulling in space gains so much that nulling by block is likely to gain more.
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

// A block would take any more of the user for interference.
bool leaves_only_noise(const PathFit& fit) {
  double over_noise = 0;
  for (const Panel& panel : fit.recorded()) over_noise += panel.unexplained * panel.precision();
  return over_noise < kDraftResidue * static_cast<double>(fit.recorded().size());
}

struct Outcome {
  CellFit cell;
  bool draft = false;  // its paths only serve to null the interference
};

// Fits the slots and the memory, from the paths of `start` if there is one.
Outcome fit_survey(const CellSurvey& survey, const CellRequest& request, const CellFit* start) {
  const auto stride = static_cast<double>(survey.stride);
  const double range = std::min(request.timing_range * stride, kTwoPi / 4);
  const PathSet old = request.known ? stretched(request.known->paths, stride) : PathSet{};
  PathFit fit;
  fit.paths = start ? stretched({start->points, {start->shares.begin(), start->shares.end()}}, stride) : old;
  // Nulling by block leaves a disturbance that is not flat in delay, so the window is not searched again.
  std::vector<PathPoint> expected;
  for (const double delay : start ? start->window : std::vector<double>{})
    expected.push_back({delay * stride});
  for (const PathPoint& path : old.points)
    for (const double cells : {-1, 1}) expected.push_back({path.delay + cells * survey.band.resolution()});
  Scene scene(survey, request.array, expected, !start);
  fit.panels = make_panels(scene);
  reweight(scene, fit.panels, {});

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
  bool full = !interfered || request.known || request.most_paths <= kDraftPaths;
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
  if (draft) cell.expected_error = std::max(cell.expected_error, unexplained_share(scene, fit));
  if (!draft) cell.expected_error = std::max(cell.expected_error, unseen_error(scene, fit));
  if (!draft) cell.memory = memorize(scene, fit, stride, request.known ? request.known->memory.centre : 0);
  return {std::move(cell), draft};
}

}  // namespace

CellFit fit_cell(const Visits& visits, CellRequest request) {
  if (request.known && !(energy(request.known->memory.gains) > 0)) request.known.reset();
  if (request.known &&
      request.known->memory.gains.cols() != request.known->paths.size() * request.array.polarizations)
    throw std::invalid_argument("memory: expected a column for each polarization and path");
  const auto survey_of = [&](Isolation isolation) {
    return on_common_band(std::move(isolation), request.known ? request.known->memory.width : 0);
  };
  Isolation isolation = isolate_visits(visits);
  if (isolation.bursts.empty()) return {};
  const int slots = isolation.visits;
  const std::vector<double> activity = isolation.activity;
  auto [cell, draft] = fit_survey(survey_of(std::move(isolation)), request, nullptr);

  // Once the paths explain the user, the residual shows the interference block by block.
  if (draft) {
    const Guess guess{request.array,      cell.points,         cell.shares,
                      cell.channel_power, cell.expected_error, request.synchronize || cell.unsynchronized};
    if (cell.changed) request.known.reset();
    request.synchronize |= request.known && cell.unsynchronized;
    isolation = isolate_visits(visits, &guess);
    if (!isolation.bursts.empty()) {
      CellFit better = fit_survey(survey_of(std::move(isolation)), request, &cell).cell;
      better.changed |= cell.changed, better.unsynchronized |= cell.unsynchronized;
      better.dead_antenna = cell.dead_antenna, better.noise_variance = cell.noise_variance,
      better.rounds += cell.rounds;
      cell = std::move(better);
    }
  }
  cell.slots = slots;
  cell.activity = activity;
  return std::move(cell);
}

}  // namespace ckmap::fitting
