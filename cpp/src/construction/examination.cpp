#include "construction/examination.hpp"

#include <cmath>
#include <numeric>

#include "construction/common_band.hpp"
#include "fitting/alignment.hpp"
#include "fitting/path_fit.hpp"
#include "fitting/slot_timing.hpp"
#include "fitting/slot_weights.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

// The panel's own covariance is added as one more sample, so that there is a determinant on any band.
double log_volume(const Panel& panel, const Matrix& coordinates) {
  Matrix scatter;
  spatial_scatter(evaluated(transposed(coordinates)), scatter);
  const Matrix& whitener = panel.whitener.matrix();
  Matrix whitened = whitener * whole(scatter + panel.outside_scatter) * evaluated(adjoint(whitener));
  const float loading = 1 + kPrecisionFloor * static_cast<float>(trace_of(whitened));
  whitened = plus_identity(loading, std::move(whitened));
  double sum = 0;
  if (cholesky(whitened))
    for (int m = 0; m < whitened.rows(); ++m) sum += 2 * std::log(whitened.real(m)[m]);
  return sum;
}

// With the disturbance's covariance maximised out, the residual counts by its determinant.
double evidence_of(const Scene& scene, const Dictionary& dictionary, const Panel& panel,
                   const PanelSolution& solution) {
  const double occam = solution.likelihood + energy(solution.whitened_residuals[0]);
  return occam + scene.coverages[panel.coverage].pilots *
                     (log_volume(panel, panel.snapshots[0]) -
                      log_volume(panel, residual_of(dictionary, panel, solution)));
}

// `rows` are those of the results for the sighting's pilots.
void add_pull(const Scene& scene, const Panel& panel, const Matrix& model, std::span<const int> rows,
              Examination& found) {
  const Sighting& sighting = scene.survey.sightings[panel.sighting];
  const int size = model.cols(), first = panel.polarization * size;
  const Matrix precision = evaluated(conjugated(whole(gram_of(panel.whitener.matrix()))));
  const Matrix pull = entrywise_product((columns_of(sighting.signal, first, size) - model) * precision,
                                        evaluated(conjugated(model)));
  const std::vector<float> weights = energies_by_column(panel.whitener.matrix());
  auto row = rows.begin();
  for (int n = 0; n < model.rows(); ++n) {
    if (!sighting.moduli.empty() && sighting.moduli[n] == 0) continue;
    for (int m = 0; m < size; ++m) {
      found.pull.real(*row)[first + m] += pull.real(n)[m];
      found.pull.imag(*row)[first + m] += pull.imag(n)[m];
      found.information.real(*row)[first + m] += weights[m] * std::norm(model(n, m));
    }
    ++row;
  }
}

// A chain that is merely weak has a gain to be measured.
void revive_faint_elements(const Scene& scene, PathFit& fit) {
  const std::vector<bool> dead = dead_antennas(scene, fit.panels);
  const int size = scene.array.panel_size();
  bool revived = false;
  for (Panel& panel : fit.panels) {
    const std::vector<bool> before = panel.dead;
    for (int m = 0; m < size; ++m) panel.dead[m] = before[m] && dead[panel.polarization * size + m];
    if (panel.dead != before) measure_outside(scene, panel), revived = true;
  }
  if (revived) reweight(scene, fit.panels, fit.paths);
}

PathFit fitted(Scene& scene, PathSet paths, int most_paths, std::optional<double> range) {
  PathFit fit = begun(scene, std::move(paths));
  if (range && fit.paths.size() == 0) align(scene, fit.panels, *range);
  if (range) synchronize(scene, fit.panels, fit.paths, *range);
  if (fit.paths.size() > 0) reweight(scene, fit.panels, fit.paths);
  return most_paths > 0 ? grow(scene, std::move(fit), most_paths, range) : fit;
}

}  // namespace

Examination examine(std::vector<Burst> bursts, std::span<const std::int64_t> subcarriers,
                    const ExaminationRequest& request) {
  const Matrix zeros(static_cast<int>(subcarriers.size()), request.array.antennas());
  Examination found{{}, zeros, zeros};
  if (bursts.empty()) return found;
  std::vector<std::vector<int>> rows(bursts.size());
  for (std::size_t b = 0; b < bursts.size(); ++b)
    for (const std::int64_t n : bursts[b].subcarriers)
      rows[b].push_back(static_cast<int>(std::ranges::lower_bound(subcarriers, n) - subcarriers.begin()));

  Isolation isolation;
  isolation.bursts = std::move(bursts);
  const CellSurvey survey = on_common_band(std::move(isolation), 0);
  const auto stride = static_cast<double>(survey.stride);
  const PathSet start = stretched(request.paths, stride);
  std::optional<double> range = request.timing_range;
  if (range) range = std::min(*range * stride, kTwoPi / 4);
  const std::vector<PathPoint> expected = delays_beside(survey.band, start.points);
  const bool search = request.most_paths > 0 || range || expected.empty();
  Scene scene(survey, request.array, find_window(survey, request.array, expected, search));
  PathFit fit = fitted(scene, start, request.most_paths, range);
  if (fit.paths.size() == 0) return found;
  revive_faint_elements(scene, fit);

  Matrix delays;
  delay_steering(scene.band.positions(), fit.paths.points, delays);
  std::optional<Dictionary> dictionary;
  for (const Panel& panel : fit.panels) {
    if (!dictionary || !dictionary->serves(panel)) dictionary.emplace(scene, panel, fit.paths.points);
    const PanelSolution solution = solve_panel(*dictionary, panel, fit.paths.powers);
    const Coverage& coverage = scene.coverages[panel.coverage];
    Matrix model = delays * with_scaled_rows(solution.gains[0], evaluated(transposed(dictionary->spatial)));
    delay_rows(scene.band.positions(), panel.offset, model);
    add_pull(scene, panel, coverage.modulated(std::move(model)), rows[panel.sighting], found);
    found.evidence += evidence_of(scene, *dictionary, panel, solution);
    found.misfit += panel.unexplained * energy(panel.whitener.matrix()) * coverage.pilots;
  }
  if (request.most_paths > 0) found.evidence -= fit.paths.size() * scene.convincing_evidence();
  found.paths = stretched(fit.paths, 1 / stride);
  return found;
}

}  // namespace ckmap::fitting
