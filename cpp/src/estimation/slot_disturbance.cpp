// SlotSolver: what lies beside the user, and when the user arrives.
#include <cmath>

#include "estimation/slot_solver.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// No disturbance is taken to be weaker than this share of the slot's power.
constexpr float kLeastDisturbance = 1e-8f;

double trace_of(const Matrix& matrix) {
  double total = 0;
  for (int m = 0; m < matrix.rows(); ++m) total += matrix.real(m)[m];
  return total;
}

}  // namespace

void SlotSolver::split(const PreparedCell& cell, const Slot& slot) {
  cell_ = &cell;
  slot_ = &slot;
  cell.subspace.split(slot, coordinates_, outside_);
}

void SlotSolver::estimate_disturbance() {
  // Where the user lies this far below the disturbance, a direction or a tap is a sample of the disturbance.
  constexpr double kQuiet = 0.1;
  const Axis& band = cell_->context->band;
  const int antennas = coordinates_.cols();
  int samples = band.size() - cell_->subspace.dimension();
  if (cell_->fills_band()) {
    const int fewest = std::max(band.size() / 6, 1);
    samples_.reset(band.size(), antennas);
    double gathered = 0;
    row_energies(coordinates_, energies_);
    const double user_power = std::min<double>(nominal_power(), slot_->power);
    for (int d = band.size() - 1; d >= 0; --d, ++samples) {
      if (samples >= fewest &&
          user_power * cell_->direction_energies[d] * antennas * samples > kQuiet * gathered)
        break;
      samples_.set_row(samples, coordinates_, d);
      gathered += energies_[d];
    }
    samples_.resize_rows(samples);
  }
  spatial_scatter(cell_->fills_band() ? samples_ : outside_, scatter_);

  if (cell_->context->settings.covariance_rule == CovarianceRule::delay_taps) {
    const std::vector<float>& taps = cell_->tap_powers;
    const double threshold = std::max<double>(
        kQuiet * trace_of(scatter_) / (samples * antennas) / nominal_power(), std::ranges::min(taps));
    band.analyze(slot_->channel, spectrum_);
    samples_.reshape(static_cast<int>(taps.size()), antennas);
    samples = 0;
    for (int tap = 0; tap < std::ssize(taps); ++tap)
      if (taps[tap] <= threshold) samples_.set_row(samples++, spectrum_, 2 * tap);
    samples_.resize_rows(samples);
    spatial_scatter(samples_, scatter_);
    scale(scatter_, 1 / static_cast<float>(band.size()));
  }
  sample_power_ = trace_of(scatter_) / samples;
  whitener_.estimate(scatter_, samples, kLeastDisturbance * slot_->power, slot_->dead);
}

// The whole slot's scatter less the subspace's saves a product, but loses digits that a weak disturbance
// needs.
bool SlotSolver::split_and_estimate_quickly(const PreparedCell& cell, const Slot& slot) {
  constexpr double kResolved = 2e-4;
  if (cell.fills_band() || !slot.weights.empty() || !cell.tap_powers.empty()) return false;
  cell_ = &cell;
  slot_ = &slot;
  const int samples = slot.channel.rows() - cell.subspace.dimension();
  const double least = kResolved * slot.power, antennas = slot.channel.cols();
  cell.subspace.project(slot.channel, coordinates_);
  sample_power_ = (slot.power * slot.channel.rows() * antennas - energy(coordinates_)) / samples;
  if (sample_power_ < 20 * least * antennas) return false;
  gram_matrix(slot.channel, scatter_);
  subtract_gram(coordinates_, scatter_);
  conjugate(scatter_);
  sample_power_ = trace_of(scatter_) / samples;
  whitener_.estimate(scatter_, samples, kLeastDisturbance * slot.power, slot.dead);
  return energy(whitener_.matrix()) * least < antennas;
}

bool SlotSolver::mark_deaf_antennas(std::vector<bool>& dead) {
  const int antennas = coordinates_.cols(), directions = coordinates_.rows();
  if (cell_->fills_band() || fit_.unexplained < fit_.doubt || 2 * fit_.unexplained > fit_.signal)
    return false;
  column_energies(coordinates_, energies_);
  const auto mean = static_cast<float>(energy(coordinates_) / antennas);
  if (std::ranges::min(energies_) > mean / 4) return false;

  std::vector<float> expected;
  scale_columns(cell_->delays, gains_, work_);
  multiply(work_, cell_->spatial_rows, other_);
  column_energies(other_, expected);
  bool found = false;
  for (int m = 0; m < antennas; ++m) {
    const auto inside = static_cast<float>(directions);
    const float noise = scatter_.real(m)[m] * inside / static_cast<float>(outside_.rows() - directions);
    const float doubt = 3 * noise / std::sqrt(inside), level = std::min(expected[m], mean);
    const bool deaf = energies_[m] - noise < 1.5f * doubt && level > 20 * doubt;
    if (!deaf || (!dead.empty() && dead[m])) continue;
    dead.resize(antennas);
    dead[m] = found = true;
  }
  return found;
}

bool SlotSolver::has_missing_delays() {
  if (cell_->fills_band() || sample_power_ < kLeastDisturbance * slot_->power * outside_.cols()) return false;
  const Axis& band = cell_->context->band;
  whitener_.apply(outside_, samples_);
  band.analyze(samples_, spectrum_);
  row_energies(spectrum_, energies_);
  return !missing_delays(energies_, outside_.cols(), cell_->subspace.window(), cell_->outside_shares).empty();
}

TimingEstimate SlotSolver::search_offset(double range, bool coarse) {
  const Axis& band = cell_->context->band;
  if (coarse) {
    spatial_scatter(slot_->channel, scatter_);
    whitener_.estimate(scatter_, band.size(), 0, slot_->dead);
  }
  multiply_lower(whitener_.matrix(), cell_->spatial, spatial_);
  khatri_rao_gram(spatial_, cell_->delay_gram, gram_);
  // The map's level may be far from the slot's, but the user cannot be stronger than all that was received.
  factorize(std::clamp<double>(nominal_power(), 0.01 * slot_->power, slot_->power));
  std::vector<PathPoint> columns;
  while (columns.size() < cell_->powers.size())
    columns.insert(columns.end(), cell_->points.begin(), cell_->points.end());
  delay_steering(band.positions(), columns, work_);
  matched_filters(slot_->channel, slot_->weights, work_, whitener_, spatial_, posterior_, other_);
  return search_timing(band, other_, posterior_.degrees_of_freedom(), 0, range);
}

void SlotSolver::disturbance_covariance(Matrix& covariance) const {
  // An equaliser that trusted a dead antenna would wait for a signal that never comes.
  constexpr float kUnusable = 1e3f;
  assign(whitener_.covariance(), covariance);
  fill_lower_triangle(covariance);
  const double least = kLeastDisturbance * slot_->power * covariance.rows();
  scale(covariance, static_cast<float>(std::max(sample_power_, least) / trace_of(covariance)));
  for (int m = 0; m < std::ssize(slot_->dead); ++m)
    if (slot_->dead[m]) covariance.set(m, m, kUnusable * slot_->power);
}

}  // namespace ckmap
