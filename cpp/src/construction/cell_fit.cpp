#include "construction/cell_fit.hpp"

#include <stdexcept>

#include "construction/survey_fit.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

CellSurvey survey_of(Isolation isolation, const CellRequest& request) {
  return on_common_band(std::move(isolation), request.known ? request.known->memory.width : 0);
}

PathSet paths_of(const CellFit& cell, const CellSurvey& survey) {
  return stretched({cell.points, {cell.shares.begin(), cell.shares.end()}},
                   static_cast<double>(survey.stride));
}

struct FirstFit : SurveyFit {
  Axis band;
  DelaySubspace window;
};

FirstFit fit_first(const CellSurvey& survey, const CellRequest& request) {
  PathSet paths =
      request.known ? stretched(request.known->paths, static_cast<double>(survey.stride)) : PathSet{};
  const std::vector<PathPoint> expected = delays_beside(survey.band, paths.points);
  Scene scene(survey, request.array, find_window(survey, request.array, expected));

  // A draft needs no more slots than a search.
  SurveyFit fitted;
  if (request.by_block && !request.known && survey.searchable() < survey.sightings.size()) {
    if (PathFit sample = begun(scene, {}, survey.searchable()); has_interference(scene, sample.panels)) {
      fitted = fit_survey(survey, scene, std::move(sample), request);
      paths = paths_of(fitted.cell, survey);
    }
  }
  if (!fitted.draft) fitted = fit_survey(survey, scene, begun(scene, std::move(paths)), request);
  return {std::move(fitted), survey.band, std::move(scene.window)};
}

// Nulling by block leaves a disturbance that is not flat in delay, so the window is not searched again.
DelaySubspace window_for(const CellSurvey& survey, const ArrayShape& array, const FirstFit& first) {
  if (survey.stride == first.cell.stride && survey.band.positions() == first.band.positions())
    return first.window;
  std::vector<PathPoint> delays;
  for (const double delay : first.cell.window) delays.push_back({delay * static_cast<double>(survey.stride)});
  return find_window(survey, array, delays, false);
}

// Once the paths explain the user, the residual shows the interference block by block.
CellFit fit_after_nulling(const Visits& visits, CellRequest request, const FirstFit& first) {
  const CellFit& draft = first.cell;
  const Guess guess{request.array,       draft.points,         draft.shares,
                    draft.channel_power, draft.expected_error, request.synchronize || draft.unsynchronized};
  if (draft.changed) request.known.reset();
  request.synchronize |= request.known && draft.unsynchronized;
  Isolation isolation = isolate_visits(visits, &guess);
  if (isolation.bursts.empty()) return draft;

  const CellSurvey survey = survey_of(std::move(isolation), request);
  Scene scene(survey, request.array, window_for(survey, request.array, first));
  CellFit cell = fit_survey(survey, scene, begun(scene, paths_of(draft, survey)), request, &draft).cell;
  cell.changed |= draft.changed, cell.unsynchronized |= draft.unsynchronized;
  cell.dead_antenna = draft.dead_antenna, cell.noise_variance = draft.noise_variance;
  cell.rounds += draft.rounds;
  return cell;
}

}  // namespace

CellFit fit_cell(const Visits& visits, CellRequest request) {
  if (request.known && !(energy(request.known->memory.gains) > 0)) request.known.reset();
  if (request.known &&
      request.known->memory.gains.cols() != request.known->paths.size() * request.array.polarizations)
    throw std::invalid_argument("memory: expected a column for each polarization and path");
  Isolation isolation = isolate_visits(visits);
  if (isolation.bursts.empty()) return {};
  const int slots = isolation.visits;
  const std::vector<double> activity = isolation.activity;

  const FirstFit first = fit_first(survey_of(std::move(isolation), request), request);
  CellFit cell = first.draft ? fit_after_nulling(visits, std::move(request), first) : first.cell;
  cell.slots = slots;
  cell.activity = activity;
  return cell;
}

}  // namespace ckmap::fitting
