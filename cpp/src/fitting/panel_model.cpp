#include "fitting/panel_model.hpp"

#include <cmath>
#include <optional>

#include "fitting/tuning.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

Matrix side_by_side(const Matrix& first, const Matrix& second, const Matrix& third) {
  Matrix joined(first.rows(), 3 * first.cols());
  paste_columns(first, 0, joined);
  paste_columns(second, first.cols(), joined);
  paste_columns(third, 2 * first.cols(), joined);
  return joined;
}

}  // namespace

Matrix covered_delays(const Scene& scene, const DelayTable& table, const Panel& panel,
                      std::span<const PathPoint> points) {
  const Coverage& coverage = scene.coverages[panel.coverage];
  Matrix columns = evaluated(transposed(table.rows(points, panel.offset)));
  if (!coverage.moduli.empty()) return coverage.transfer * columns;
  return columns;
}

Dictionary::Dictionary(const Scene& scene, const Panel& panel, std::span<const PathPoint> points,
                       bool with_slopes)
    : coverage(panel.coverage),
      offset(panel.offset),
      delays(covered_delays(scene, scene.delays, panel, points)),
      delay_rows(evaluated(transposed(delays))) {
  gram_matrix(delays, delay_gram);
  panel_steering(scene.array, points, spatial);
  if (!with_slopes) return;

  const auto units = scene.resolutions();
  const Matrix delay_slopes =
      side_by_side(covered_delays(scene, scene.delay_slopes, panel, points), delays, delays);
  spatial_slopes = side_by_side(spatial, steering_slopes(scene.array, points, spatial, 0, units[1]),
                                steering_slopes(scene.array, points, spatial, 1, units[2]));
  pulling = evaluated(conjugated(columns_of(delay_slopes, 0, 2 * delays.cols())));
  delay_cross_gram = adjoint(delays) * delay_slopes;
  gram_matrix(delay_slopes, delay_slope_gram);
}

PanelSolution solve_panel(const Dictionary& dictionary, const Panel& panel, std::span<const float> powers,
                          float widening) {
  PanelSolution solution;
  solution.whitened_spatial = lower_product(panel.whitener.matrix(), dictionary.spatial);
  Matrix gram, correlation;
  khatri_rao_gram(solution.whitened_spatial, dictionary.delay_gram, gram);
  std::vector<float> variances(powers.begin(), powers.end());
  for (float& variance : variances) variance *= widening * panel.scale;
  GainPosterior& posterior = solution.posterior;
  posterior.factorize(gram, variances);
  solution.likelihood = -panel.count * posterior.log_determinant();
  for (const Matrix& snapshot : panel.whitened) {
    khatri_rao_correlate(solution.whitened_spatial, snapshot, dictionary.delays, correlation);
    posterior.solve(correlation);
    const Matrix& gains = solution.gains.emplace_back(posterior.means());
    Matrix& residual = solution.whitened_residuals.emplace_back(snapshot);
    khatri_rao_subtract(solution.whitened_spatial, gains, dictionary.delay_rows, residual);
    // Written through the residual, the likelihood is accurate to second order in the gains' rounding errors.
    solution.likelihood -= energy(residual);
    for (int l = 0; l < gains.cols(); ++l)
      solution.likelihood -= std::norm(gains(0, l)) * posterior.prior_precisions()[l];
  }
  return solution;
}

Matrix residual_of(const Dictionary& dictionary, const Panel& panel, const PanelSolution& solution) {
  Matrix residual = panel.snapshots[0];
  khatri_rao_subtract(dictionary.spatial, solution.gains[0], dictionary.delay_rows, residual);
  return residual;
}

SlopeGeometry slope_geometry(const Dictionary& dictionary, const Panel& panel,
                             const PanelSolution& solution) {
  SlopeGeometry geometry;
  geometry.precision = panel.precision();
  const Matrix slopes = lower_product(panel.whitener.matrix(), dictionary.spatial_slopes);
  khatri_rao_gram(slopes, dictionary.delay_slope_gram, geometry.gram);
  for (int i = 0; i < geometry.gram.rows(); ++i) geometry.norms.push_back(geometry.gram.real(i)[i]);
  Matrix cross_gram = adjoint(solution.whitened_spatial) * slopes;
  multiply_entries(dictionary.delay_cross_gram, cross_gram);
  const Matrix& root = solution.posterior.covariance_root();
  const Matrix imitated = lower_product(root, cross_gram);
  subtract_gram(imitated, geometry.gram);
  column_dots(imitated, side_by_side(root, root, root), geometry.drag);
  return geometry;
}

FitStatistics::FitStatistics(int paths, bool with_slopes)
    : evidence(Eigen::ArrayXd::Zero(paths)), gain_energy(evidence), determination(evidence) {
  const int parameters = with_slopes ? 3 * paths : 0;
  gradient.setZero(parameters);
  drag.setZero(parameters);
  own_curvature.setZero(parameters);
  curvature.setZero(parameters, parameters);
}

void FitStatistics::add(const Panel& panel, const PanelSolution& solution) {
  const GainPosterior& posterior = solution.posterior;
  likelihood += solution.likelihood + (panel.is_memory() ? panel.count * posterior.degrees_of_freedom() : 0);
  for (int l = 0; l < evidence.size(); ++l) {
    double power = 0;
    for (const Matrix& gains : solution.gains) power += std::norm(gains(0, l));
    const float variance = posterior.variances()[l];
    // A memory holds nothing outside its paths' span. Zeros would speak against every new path, so it is
    // credited with the noise that it would have held.
    if (panel.is_memory()) power += panel.count * posterior.determination(l) * variance;
    evidence[l] += power / variance + panel.count * std::log(variance * posterior.prior_precisions()[l]);
    // Copies of a strong path share out the loading's penalty, which is no evidence for them.
    evidence[l] -= 2 * power * posterior.loadings()[l];
    gain_energy[l] += power / panel.scale;
    determination[l] += panel.count * posterior.determination(l);
  }
}

void FitStatistics::add_pull(const Dictionary& dictionary, const Panel& panel,
                             const PanelSolution& solution) {
  const int parameters = dictionary.spatial_slopes.cols();
  Matrix pull;
  for (std::size_t k = 0; k < solution.gains.size(); ++k) {
    const Matrix by_element =
        adjoint_lower_product(panel.whitener.matrix(), solution.whitened_residuals[k]) * dictionary.pulling;
    const Matrix by_angle = columns_of(by_element, parameters / 3, parameters / 3);
    column_dots(dictionary.spatial_slopes,
                side_by_side(columns_of(by_element, 0, parameters / 3), by_angle, by_angle), pull);
    for (int i = 0; i < parameters; ++i)
      gradient[i] -= (std::conj(solution.gains[k](0, i % (parameters / 3))) * pull(0, i)).imag();
  }
}

void FitStatistics::add_geometry(const Panel& panel, const PanelSolution& solution,
                                 const SlopeGeometry& geometry) {
  const int parameters = geometry.gram.rows();
  for (int i = 0; i < parameters; ++i) drag[i] += panel.count * geometry.drag(0, i).imag();
  for (const Matrix& own : solution.gains) {
    Matrix gains = side_by_side(own, own, own);
    if (geometry.precision > 0) scale(gains, std::sqrt(panel.precision() / geometry.precision));
    const float *gain_re = gains.real(0), *gain_im = gains.imag(0);
    for (int i = 0; i < parameters; ++i) {
      own_curvature[i] += std::norm(gains(0, i)) * geometry.norms[i];
      float* __restrict out = curvature.col(i).data();
      const float *re = geometry.gram.real(i), *im = geometry.gram.imag(i), own_re = gain_re[i],
                  own_im = gain_im[i];
      for (int j = i; j < parameters; ++j)
        out[j] += own_re * (re[j] * gain_re[j] - im[j] * gain_im[j]) +
                  own_im * (re[j] * gain_im[j] + im[j] * gain_re[j]);
    }
  }
}

std::vector<float> FitStatistics::powers() const {
  std::vector<float> updated;
  for (int l = 0; l < evidence.size(); ++l) {
    const double power = gain_energy[l] / std::max<double>(determination[l], kPrecisionFloor);
    updated.push_back(std::max(static_cast<float>(power), kPrecisionFloor * kPrecisionFloor));
  }
  return updated;
}

FitStatistics evaluate(const Scene& scene, std::span<const Panel> panels, const PathSet& paths,
                       bool with_slopes, const FitStatistics* nearby) {
  FitStatistics statistics(paths.size(), with_slopes);
  if (nearby)
    statistics.drag = nearby->drag, statistics.curvature = nearby->curvature,
    statistics.own_curvature = nearby->own_curvature;
  std::optional<Dictionary> dictionary;
  SlopeGeometry white_geometry;
  int white_coverage = -1;
  for (const Panel& panel : panels) {
    if (!dictionary || !dictionary->serves(panel))
      dictionary.emplace(scene, panel, paths.points, with_slopes);
    const PanelSolution solution = solve_panel(*dictionary, panel, paths.powers);
    statistics.add(panel, solution);
    if (with_slopes) statistics.add_pull(*dictionary, panel, solution);
    if (!with_slopes || nearby) continue;
    if (panel.is_memory() || panel.whitener.whiteness() < kWhiteEnough ||
        std::ranges::count(panel.dead, true) > 0) {
      statistics.add_geometry(panel, solution, slope_geometry(*dictionary, panel, solution));
      continue;
    }
    if (white_coverage != panel.coverage) white_geometry = slope_geometry(*dictionary, panel, solution);
    white_coverage = panel.coverage;
    statistics.add_geometry(panel, solution, white_geometry);
  }
  statistics.gradient += statistics.drag;
  return statistics;
}

}  // namespace ckmap::fitting
