// SlotSolver: the user's gains, its diffuse part and the estimate.
#include "estimation/slot_solver.hpp"

#include <cmath>

#include "estimation/diffuse.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/eigensolver.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// The error grows by about antennas / samples because Q is estimated.
constexpr double kEstimatedCovarianceCost = 0.2;

double live_entries(const Matrix& coordinates, const Slot& slot) {
  return 1.0 * coordinates.rows() *
         static_cast<double>(coordinates.cols() - std::ranges::count(slot.dead, true));
}

}  // namespace

double SlotSolver::nominal_power() const {
  return std::clamp(cell_->total_power / slot_->unit / slot_->unit, 1e-14, 1e14);
}

double SlotSolver::output_entries() const {
  return static_cast<double>(cell_->context->output_positions.size()) * coordinates_.cols();
}

void SlotSolver::factorize(double power) {
  variances_ = cell_->powers;
  for (float& variance : variances_) variance *= static_cast<float>(power);
  posterior_.factorize(gram_, variances_);
}

void SlotSolver::solve_paths() {
  multiply_lower(whitener_.matrix(), cell_->spatial, spatial_);
  khatri_rao_gram(spatial_, cell_->delay_gram, gram_);
  whitener_.apply(coordinates_, whitened_);
  khatri_rao_correlate(cell_->delays, whitened_, spatial_, correlation_);
  factorize(nominal_power());
  posterior_.solve(correlation_);
  assign(posterior_.means(), gains_);
  scale_columns(cell_->delays, gains_, work_);
  multiply(work_, cell_->spatial_rows, estimate_);
  posterior_variance_ = posterior_.expected_energy(cell_->output_gram) / output_entries();

  // The floor: what the paths plainly leave of this slot, or else what the map expects them to leave.
  add_scaled(estimate_, -1, assign(coordinates_, residual_));
  const double directions = residual_.rows(), fitted = posterior_.degrees_of_freedom() / residual_.cols();
  const double excess = energy(residual_) - sample_power_ * (directions - fitted + 3 * std::sqrt(directions));
  const double expected = cell_->description.diffuse_power > 0 ? cell_->diffuse_share * nominal_power() : 0;
  model_error_ = std::max(excess / (1.0 * cell_->context->band.size() * residual_.cols()), expected);
  model_error_ += kEstimatedCovarianceCost * posterior_variance_;
  // Without paths the user cannot be told from the disturbance, so all that was received bounds the error.
  if (cell_->points.empty()) model_error_ = slot_->power;
}

// The map's power, unless the slot's is plainly another: power control and gain settings change it.
double SlotSolver::checked_power(double signal, double doubt) const {
  constexpr double kFading = 4;
  double gain = 0;
  for (int l = 0; l < gram_.rows(); ++l) gain += cell_->powers[l] * gram_.real(l)[l];
  if (!(gain > 0)) gain = energy(whitener_.matrix()) * cell_->context->band.size();
  const double nominal = nominal_power(), most = (std::max(signal, 0.0) + doubt) / gain,
               least = (signal - doubt) / gain;
  if (gram_.rows() == 0 || nominal > kFading * most) return (std::max(signal, 0.0) + doubt / 4) / gain;
  return kFading * nominal < least ? least : nominal;
}

// The gains were solved as if the diffuse part were absent. One preconditioned gradient step recovers most of
// what a joint solution would gain, at a tenth of its cost.
void SlotSolver::step_towards_joint_gains() {
  multiply_entries(noise_shares_, assign(residual_, work_));
  khatri_rao_correlate(cell_->delays, work_, spatial_, correlation_);
  const std::vector<float>& precisions = posterior_.prior_precisions();
  for (int l = 0; l < gains_.cols(); ++l)
    correlation_.set(0, l, correlation_(0, l) - precisions[l] * gains_(0, l));
  posterior_.solve(correlation_);
  const Matrix& direction = posterior_.means();
  scale_columns(cell_->delays, direction, work_);
  multiply(work_, spatial_rows_, other_);
  multiply_entries(noise_shares_, assign(other_, work_));
  double curvature = inner_product(other_, work_);
  for (int l = 0; l < gains_.cols(); ++l) curvature += precisions[l] * std::norm(direction(0, l));
  if (!(curvature > 0)) return;
  const auto length = static_cast<float>(inner_product(direction, correlation_) / curvature);
  add_scaled(direction, length, gains_);
  add_scaled(other_, -length, residual_);
}

void SlotSolver::solve_paths_and_diffuse() {
  // Uncertainty of a whitened energy: chance, and the calibration of Q.
  constexpr double kDeviations = 3, kCalibration = 0.08;
  // Paths fitted to this very slot also carry its noise in their three frequencies. Both figures are
  // calibrated on TR 38.901 channels; the second is a share of the disturbance in the subspace.
  constexpr double kSelfFittedCost = 2, kHiddenShare = 0.03;

  // One transform whitens the disturbance and decorrelates the diffuse part across antennas.
  multiply_lower(whitener_.matrix(), cell_->diffuse_spatial, work_);
  multiply_lower(whitener_.matrix(), assign(adjoint(work_), other_), work_);
  diagonalize(work_, eigenvalues_, rotation_);
  for (float& value : eigenvalues_) value = std::max(value, 1e-7f * eigenvalues_.front());
  multiply(rotation_, whitener_.matrix(), transform_);
  multiply(coordinates_, assign(transposed(transform_), work_), whitened_);
  multiply(transform_, cell_->spatial, spatial_);
  assign(transposed(spatial_), spatial_rows_);

  const double entries = live_entries(coordinates_, *slot_);
  fit_.doubt = kDeviations * std::sqrt(entries + 1) + kCalibration * entries;
  fit_.signal = energy(whitened_) - entries;
  khatri_rao_gram(spatial_, cell_->delay_gram, gram_);
  const double power = checked_power(fit_.signal, fit_.doubt);
  factorize(power);
  khatri_rao_correlate(cell_->delays, whitened_, spatial_, correlation_);
  posterior_.solve(correlation_);
  assign(posterior_.means(), gains_);
  khatri_rao_subtract(cell_->delays, gains_, spatial_rows_, assign(whitened_, residual_));
  fit_.unexplained = energy(residual_) - (entries - posterior_.degrees_of_freedom());

  delay_prior_ = cell_->diffuse_delay;
  for (float& variance : delay_prior_)
    variance *= static_cast<float>(power) * (gains_.cols() ? cell_->diffuse_share : 1);
  // The paths' gains have absorbed the noise in the very directions where the diffuse part is strongest,
  // which hides a weak one. The map's own figure, if it has one, is therefore the least that is assumed.
  const float least_scale = cell_->description.diffuse_power > 0 ? 1 : 1e-4f;
  learn_noise_shares(residual_, delay_prior_, eigenvalues_, least_scale, noise_shares_);
  if (fit_.unexplained > fit_.doubt / 2) step_towards_joint_gains();
  multiply_entries(noise_shares_, residual_);
  add_scaled(residual_, -1, whitened_);
  multiply(rotation_, whitener_.factor(), work_);
  conjugate(work_);
  multiply(whitened_, work_, estimate_);

  row_energies(work_, energies_);
  double diffuse_error = 0;
  for (int m = 0; m < noise_shares_.cols(); ++m) {
    float kept = 0;
    for (int d = 0; d < noise_shares_.rows(); ++d) kept += 1 - noise_shares_.real(d)[m];
    diffuse_error += kept * energies_[m];
  }
  const double path_error = posterior_.expected_energy(cell_->output_gram) / output_entries();
  posterior_variance_ =
      path_error + diffuse_error / (1.0 * cell_->context->band.size() * coordinates_.cols());
  // Rays too weak to show in this slot are lost whole. The map knows their total, if it is a map.
  const double entries_per_slot = 1.0 * cell_->context->band.size() * coordinates_.cols();
  const double hidden = kHiddenShare * entries * sample_power_ / coordinates_.cols() / entries_per_slot;
  model_error_ = kEstimatedCovarianceCost * posterior_variance_;
  model_error_ += cell_->description.self_fitted ? kSelfFittedCost * path_error + hidden
                                                 : std::min(hidden, power * cell_->diffuse_share);
}

void SlotSolver::synthesize(Matrix& channel) {
  const bool diffuse = cell_->context->settings.method == Method::automatic;
  if (diffuse && (cell_->context->interpolates() || !slot_->dead.empty())) {
    // The paths alone say what a dead antenna would have received.
    scale_columns(cell_->delays, gains_, work_);
    multiply(work_, cell_->spatial_rows, other_);
    for (int m = 0; m < std::ssize(slot_->dead); ++m)
      for (int d = 0; d < estimate_.rows() && slot_->dead[m]; ++d) estimate_.set(d, m, other_(d, m));
  }
  if (!cell_->context->interpolates())
    return multiply(transposed(cell_->subspace.basis()), estimate_, channel);

  scale_rows(gains_, assign(cell_->spatial_rows, work_));
  multiply(cell_->output_delays, work_, channel);
  if (!diffuse) return;
  add_scaled(other_, -1, assign(estimate_, work_));
  add_product(cell_->output_basis, work_, channel);
}

}  // namespace ckmap
