#include "construction/panel_model.hpp"

#include <cmath>

#include "inference/khatri_rao.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

Matrix weighted_by_position(Matrix steering, const std::vector<double>& positions, double unit) {
  std::vector<float> factors;
  for (const double position : positions) factors.push_back(static_cast<float>(position * unit));
  scale_rows(factors, steering);
  return steering;
}

void concatenate(const Matrix& first, const Matrix& second, const Matrix& third, Matrix& target) {
  target.reset(first.rows(), 3 * first.cols());
  paste_columns(first, 0, target);
  paste_columns(second, first.cols(), target);
  paste_columns(third, 2 * first.cols(), target);
}

}  // namespace

std::array<double, 3> resolutions(const Axis& band, const ArrayShape& array) {
  return {band.resolution(), kTwoPi / array.columns, kTwoPi / array.rows};
}

Dictionary::Dictionary(const Axis& band, const ArrayShape& array, const DelaySubspace& subspace,
                       std::span<const PathPoint> points, bool with_slopes) {
  Matrix steering, slopes;
  delay_steering(band.positions(), points, steering);
  subspace.project(steering, delays);
  assign(transposed(delays), delay_rows);
  gram_matrix(delays, delay_gram);
  panel_steering(array, points, spatial);
  if (!with_slopes) return;

  const auto units = resolutions(band, array);
  subspace.project(weighted_by_position(steering, band.positions(), units[0]), slopes);
  concatenate(slopes, delays, delays, delay_slopes);
  concatenate(spatial, weighted_by_position(spatial, array.column_positions(), units[1]),
              weighted_by_position(spatial, array.row_positions(), units[2]), spatial_slopes);
  multiply(adjoint(delays), delay_slopes, delay_cross_gram);
  gram_matrix(delay_slopes, delay_slope_gram);
}

FitStatistics::FitStatistics(int paths, bool with_slopes)
    : evidence(Eigen::ArrayXd::Zero(paths)), gain_energy(evidence), determination(evidence) {
  const int parameters = with_slopes ? 3 * paths : 0;
  gradient.setZero(parameters);
  own_curvature.setZero(parameters);
  curvature.setZero(parameters, parameters);
}

void PanelSolver::solve(const Dictionary& dictionary, const Panel& panel, const Whitener& whitener,
                        std::span<const float> powers) {
  multiply_lower(whitener.matrix(), dictionary.spatial, whitened_spatial_);
  multiply_lower(whitener.matrix(), panel.coordinates, whitened_);
  khatri_rao_gram(whitened_spatial_, dictionary.delay_gram, gram_);
  khatri_rao_correlate(whitened_spatial_, whitened_, dictionary.delays, correlation_);
  variances_.assign(powers.begin(), powers.end());
  for (float& variance : variances_) variance *= panel.scale;
  posterior_.factorize(gram_, variances_);
  posterior_.solve(correlation_);
  assign(panel.coordinates, residual_);
  khatri_rao_subtract(dictionary.spatial, posterior_.means(), dictionary.delay_rows, residual_);
  multiply_lower(whitener.matrix(), residual_, whitened_);
}

void PanelSolver::accumulate(const Dictionary& dictionary, const Panel& panel, FitStatistics& statistics,
                             bool borrow) {
  // Written through the residual, the likelihood is accurate to second order in the gains' rounding errors.
  statistics.likelihood -= energy(whitened_) + posterior_.log_determinant();
  for (int l = 0; l < dictionary.spatial.cols(); ++l) {
    const float power = std::norm(posterior_.means()(0, l));
    const float variance = posterior_.variances()[l], precision = posterior_.prior_precisions()[l];
    statistics.likelihood -= power * precision;
    statistics.evidence[l] += power / variance + std::log(variance * precision);
    statistics.gain_energy[l] += power / panel.scale;
    statistics.determination[l] += posterior_.determination(l);
  }
  if (statistics.gradient.size() == 0) return;
  if (!borrow) project_slopes(dictionary, panel);
  accumulate_slopes(dictionary, panel, statistics);
}

void PanelSolver::project_slopes(const Dictionary& dictionary, const Panel& panel) {
  multiply_lower(panel.whitener.matrix(), dictionary.spatial_slopes, slopes_);
  khatri_rao_gram(slopes_, dictionary.delay_slope_gram, slope_gram_);
  slope_norms_.clear();
  for (int i = 0; i < slope_gram_.rows(); ++i) slope_norms_.push_back(slope_gram_.real(i)[i]);
  multiply(adjoint(whitened_spatial_), slopes_, cross_);
  multiply_entries(dictionary.delay_cross_gram, cross_);
  const Matrix& root = posterior_.covariance_root();
  multiply_lower(root, cross_, explained_);
  subtract_gram(explained_, slope_gram_);
  concatenate(root, root, root, block_);
  column_dots(explained_, block_, drag_);
  lender_precision_ = energy(panel.whitener.matrix());
}

void PanelSolver::accumulate_slopes(const Dictionary& dictionary, const Panel& panel,
                                    FitStatistics& statistics) {
  const int parameters = dictionary.spatial_slopes.cols();
  multiply(adjoint(panel.whitener.matrix()), whitened_, block_);
  khatri_rao_correlate(dictionary.spatial_slopes, block_, dictionary.delay_slopes, pull_);
  concatenate(posterior_.means(), posterior_.means(), posterior_.means(), gains_);
  // The residual pulls a path along its slope; the Occam term of the evidence drags.
  for (int i = 0; i < parameters; ++i)
    statistics.gradient[i] -= (std::conj(gains_(0, i)) * pull_(0, i) - drag_(0, i)).imag();

  if (lender_precision_ > 0)
    scale(gains_, static_cast<float>(std::sqrt(energy(panel.whitener.matrix()) / lender_precision_)));
  for (int i = 0; i < parameters; ++i)
    statistics.own_curvature[i] += std::norm(gains_(0, i)) * slope_norms_[i];
  const float *gain_re = gains_.real(0), *gain_im = gains_.imag(0);
  for (int i = 0; i < parameters; ++i) {
    float* __restrict out = statistics.curvature.col(i).data();
    const float *re = slope_gram_.real(i), *im = slope_gram_.imag(i), own_re = gain_re[i],
                own_im = gain_im[i];
    for (int j = i; j < parameters; ++j)
      out[j] += own_re * (re[j] * gain_re[j] - im[j] * gain_im[j]) +
                own_im * (re[j] * gain_im[j] + im[j] * gain_re[j]);
  }
}

}  // namespace ckmap
