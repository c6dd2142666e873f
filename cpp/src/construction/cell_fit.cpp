#include "construction/cell_fit.hpp"

#include <cmath>
#include <numeric>

#include "construction/quality.hpp"
#include "fitting/alignment.hpp"
#include "fitting/products.hpp"
#include "fitting/slot_timing.hpp"
#include "fitting/slot_weights.hpp"

namespace ckmap::fitting {
namespace {

// The paths along the band's Axis, with powers that add up to one.
PathSet on_band(PathSet paths, double stride) {
  const float total = std::accumulate(paths.powers.begin(), paths.powers.end(), 0.0f);
  for (PathPoint& point : paths.points) point.delay *= stride;
  for (float& power : paths.powers)
    power = std::max(total > 0 ? power / total : 0, kPrecisionFloor * kPrecisionFloor);
  return paths;
}

PathSet strongest_first(const PathSet& paths) {
  std::vector<int> order(paths.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater(), [&](int l) { return paths.powers[l]; });
  PathSet sorted;
  for (const int l : order)
    sorted.points.push_back(paths.points[l]), sorted.powers.push_back(paths.powers[l]);
  return sorted;
}

// The log-evidence of paths, less what it costs to say where they are.
double evidence_of(const Scene& scene, std::span<const Panel> panels, const PathSet& paths) {
  return evaluate(scene, panels, paths).likelihood - scene.convincing_evidence() * paths.size();
}

// The share of the user's power that the paths leave, with each panel weighed by its precision.
double unexplained_share(const Scene& scene, const PathFit& fit) {
  double left = 0, fitted = 0;
  for (const Panel& panel : fit.recorded()) {
    Matrix explained = panel.snapshots[0];
    add_scaled(panel.residual, -1, explained);
    left += panel.precision() * panel.unexplained * scene.coverages[panel.coverage].pilots *
            scene.array.panel_size();
    fitted += panel.precision() * energy(explained);
  }
  return left > 0 ? left / (left + fitted) : 0;
}

// The fit of the new slots alone, if it and the old paths explain all slots better than the joint fit does.
std::optional<PathFit> fit_after_change(const Scene& scene, const PathFit& joint, const PathSet& old,
                                        int limit) {
  if (joint.panels.back().count < static_cast<float>((kWitnesses - 1) * scene.array.polarizations))
    return std::nullopt;
  PathFit apart = joint;
  apart.panels.pop_back();
  for (int step = 0; step < kStepsPerRound; ++step)
    apart.paths.powers = evaluate(scene, apart.panels, apart.paths).powers();
  apart.paths = pruned(scene, apart.panels, std::move(apart.paths), limit);
  refine(scene, apart, kStepsPerRound);
  const double together = evidence_of(scene, joint.panels, joint.paths);
  const double separately = evidence_of(scene, apart.panels, apart.paths) +
                            evidence_of(scene, std::span(joint.panels).last(1), old);
  if (separately < together + kConvincing) return std::nullopt;
  return apart;
}

void describe_slots(const Scene& scene, const PathFit& fit, CellFit& cell) {
  const auto panels = static_cast<double>(fit.recorded().size());
  std::vector<double> presence(cell.slots);
  for (const Panel& panel : fit.recorded()) {
    const Sighting& sighting = scene.survey.sightings[panel.sighting];
    const PanelSolution solution =
        solve_panel(Dictionary(scene, panel, fit.paths.points), panel, fit.paths.powers);
    presence[panel.sighting] +=
        solution.likelihood + energy(lower_times(panel.whitener.matrix(), panel.snapshots[0]));
    cell.noise_variance += noise_variance_of(scene, panel) * sighting.noise_unit / panels;
    cell.dead_antenna |= std::ranges::count(panel.dead, true) > 0;
  }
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

}  // namespace

CellFit fit_cell(const GridBatch& batch, std::span<const Visit> visits, const CellRequest& request) {
  const bool remembers = request.known && energy(request.known->memory.gains) > 0;
  const CellSurvey survey = make_survey(batch, visits, remembers ? request.known->memory.width : 0);
  CellFit cell;
  cell.slots = static_cast<int>(survey.sightings.size());
  cell.stride = survey.stride;
  cell.activity = survey.activity;
  cell.collision = survey.collision;
  if (cell.slots == 0) return cell;

  const auto stride = static_cast<double>(survey.stride);
  const double range = std::min(request.timing_range * stride, kTwoPi / 4);
  const std::optional<double> search = request.synchronize ? std::optional(range) : std::nullopt;
  const PathSet old = remembers ? on_band(request.known->paths, stride) : PathSet{};
  Scene scene(survey, request.array, old.points);
  PathFit fit;
  fit.panels = make_panels(scene);
  reweight(scene, fit.panels, {});
  if (!search && range > 0)
    cell.unsynchronized =
        evidence_of_offsets(scene, fit.panels, range, request.travel * stride) > kConvincing;

  if (search && !remembers) align(scene, fit.panels, range);

  fit.paths = old;
  bool surprised = false;
  if (remembers) {
    if (search) synchronize(scene, fit.panels, old, range);
    reweight(scene, fit.panels, old);
    surprised = unexplained_share(scene, fit) > std::min(kSurprise * request.known->expected_error, 0.5);
    fit.panels.push_back(recall(scene, request.known->memory, old, stride));
  }
  fit = grow(scene, std::move(fit), request.most_paths, search);
  if (std::optional<PathFit> apart =
          surprised ? fit_after_change(scene, fit, old, request.most_paths) : std::nullopt) {
    apart->rounds = 0;
    fit = grow(scene, *std::move(apart), request.most_paths, search);
    cell.changed = true;
  }
  if (search) cell.timing_unresolved = synchronize(scene, fit.panels, fit.paths, range) > 0;

  fit.paths = strongest_first(fit.paths);
  describe_slots(scene, fit, cell);
  describe_paths(scene, fit, cell);
  cell.expected_error = expected_error(scene, fit);
  cell.memory = memorize(scene, fit, stride);
  return cell;
}

}  // namespace ckmap::fitting
