#include "estimation/mmse_irc.hpp"

#include <cmath>

#include "estimation/covariances.hpp"
#include "estimation/outputs.hpp"
#include "inference/evidence.hpp"
#include "inference/khatri_rao.hpp"
#include "inference/timing.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// A slot in the cell's subspace, and the covariance of what lies beside the user.
struct Split {
  Matrix coordinates;  // [direction, antenna]
  Whitener whitener;
  double sample_power = 0;  // over all antennas
};

// Where the user lies this far below the disturbance, a direction or a tap is a sample of the disturbance.
constexpr double kQuiet = 0.1;

Matrix quiet_directions(const SubspaceCell& cell, const Matrix& coordinates, double user_power) {
  const int size = coordinates.rows(), fewest = std::max(size / 6, 1);
  const std::vector<float> energies = energies_by_row(coordinates);
  double gathered = 0;
  int count = 0;
  for (int d = size - 1; d >= 0; gathered += energies[d--], ++count)
    if (count >= fewest &&
        user_power * cell.direction_energies[d] * coordinates.cols() * count > kQuiet * gathered)
      break;
  return rows_of(coordinates, size - count, count);
}

Matrix quiet_taps(const SubspaceCell& cell, const Axis& band, const Slot& slot,
                  double disturbance_over_user) {
  const double threshold =
      std::max<double>(kQuiet * disturbance_over_user, std::ranges::min(cell.tap_powers));
  Matrix spectrum, taps(static_cast<int>(cell.tap_powers.size()), slot.channel.cols());
  band.analyze(slot.channel, spectrum);
  int count = 0;
  for (int tap = 0; tap < std::ssize(cell.tap_powers); ++tap)
    if (cell.tap_powers[tap] <= threshold) taps.set_row(count++, spectrum, 2 * tap);
  return 1 / std::sqrt(static_cast<float>(band.size())) * rows_of(taps, 0, count);
}

Split split_slot(const SubspaceCell& cell, const Axis& band, const Slot& slot, double user_power) {
  Split split;
  Matrix samples, scatter;
  cell.subspace.split(slot, split.coordinates, samples);
  int count = band.size() - cell.subspace.dimension();
  if (cell.fills_band()) {
    samples = quiet_directions(cell, split.coordinates, std::min<double>(user_power, slot.power));
    count = samples.rows();
  }
  if (!cell.tap_powers.empty()) {
    samples = quiet_taps(cell, band, slot, energy(samples) / (count * samples.cols()) / user_power);
    count = samples.rows();
  }
  spatial_scatter(samples, scatter);
  split.sample_power = trace_of(scatter) / count;
  split.whitener.estimate(scatter, count, kLeastDisturbance * slot.power, slot.dead);
  return split;
}

// The whole slot's scatter less the subspace's saves a product, but loses digits that a weak disturbance
// needs.
std::optional<Split> split_quickly(const SubspaceCell& cell, const Slot& slot) {
  constexpr double kResolved = 2e-4;
  if (cell.fills_band() || !slot.weights.empty() || !cell.tap_powers.empty()) return {};
  const int count = slot.channel.rows() - cell.subspace.dimension();
  const double least = kResolved * slot.power, antennas = slot.channel.cols();
  Split split;
  cell.subspace.project(slot.channel, split.coordinates);
  if (slot.power * slot.channel.rows() * antennas - energy(split.coordinates) < 20 * least * antennas * count)
    return {};
  Matrix scatter = gram_of(slot.channel);
  subtract_gram(split.coordinates, scatter);
  conjugate(scatter);
  split.sample_power = trace_of(scatter) / count;
  split.whitener.estimate(scatter, count, kLeastDisturbance * slot.power, slot.dead);
  if (energy(split.whitener.matrix()) * least >= antennas) return {};
  return split;
}

GainPosterior factorized(const SubspaceCell& cell, const Matrix& whitened_spatial, double power) {
  std::vector<float> variances = cell.shares;
  for (float& variance : variances) variance *= static_cast<float>(power);
  GainPosterior posterior;
  posterior.factorize(entrywise_product(gram_of(whitened_spatial), cell.delay_gram), variances);
  return posterior;
}

struct SubspaceEstimate {
  Matrix coordinates, channel;  // [direction, antenna] and [output subcarrier, antenna]
  double variance, freedom;
};

SubspaceEstimate solve_in_subspace(const SubspaceCell& cell, const Split& split, double power) {
  const Matrix spatial = lower_product(split.whitener.matrix(), cell.spatial);
  Matrix white, correlation;
  split.whitener.apply(split.coordinates, white);
  khatri_rao_correlate(cell.delays, white, spatial, correlation);
  GainPosterior posterior = factorized(cell, spatial, power);
  posterior.solve(correlation);

  const Matrix by_path = with_scaled_rows(posterior.means(), cell.spatial_rows);
  Matrix coordinates = cell.delays * by_path;
  Matrix channel =
      cell.output_delays.rows() ? cell.output_delays * by_path : cell.subspace.expand(coordinates);
  const double variance = posterior.expected_energy(cell.output_gram) / channel.rows() / channel.cols();
  return {std::move(coordinates), std::move(channel), variance, posterior.degrees_of_freedom()};
}

// Whether the paths would explain the slot decisively better if it were shifted. The user may lie anywhere
// then, so it counts as disturbance.
bool looks_shifted(const PreparedCell& prepared, const Slot& slot, double power) {
  const SubspaceCell& cell = *prepared.subspace;
  const Axis& band = prepared.context->pilot_axis;
  Matrix scatter, delays, filters;
  spatial_scatter(slot.channel, scatter);
  Whitener whitener;
  whitener.estimate(scatter, band.size(), 0, slot.dead);
  const Matrix spatial = lower_product(whitener.matrix(), cell.spatial);
  const GainPosterior posterior = factorized(cell, spatial, std::min<double>(power, slot.power));
  delay_steering(band.positions(), cell.points, delays);
  matched_filters(slot.channel, slot.weights, delays, whitener, spatial, posterior, filters);
  const double range =
      tuning::kTimingRange / prepared.context->band.seconds_per_radian * static_cast<double>(band.stride());
  const TimingEstimate found =
      search_timing(band, filters, posterior.degrees_of_freedom(), 0, std::min(range, kTwoPi / 4));
  const double unmoved = energy(phasors(std::vector{0.0}, band.positions()) * filters);
  return found.resolved && found.likelihood > (1 + tuning::kMismatch) * unmoved + tuning::kDecisive;
}

}  // namespace

SlotReport estimate_mmse_irc(const PreparedCell& prepared, const SlotBatch& batch, int index,
                             Complex* channel, std::complex<double>* covariance) {
  constexpr double kEstimatedCovarianceCost = 0.2;  // about antennas / samples
  const SubspaceCell& cell = *prepared.subspace;
  const Axis& band = prepared.context->pilot_axis;
  Slot slot;
  slot.load(batch, index);
  if (slot.unit == 0) {
    std::fill_n(channel, std::ssize(prepared.context->output_rows) * batch.antennas, 0);
    if (covariance) std::fill_n(covariance, batch.antennas * batch.antennas, 0);
    return {prepared.power, std::nullopt, slot_flag::kNoSignal};
  }
  require_representable(slot.unit);

  const double power = std::clamp(prepared.power / slot.unit / slot.unit, 1e-14, 1e14);
  std::optional<Split> split = split_quickly(cell, slot);
  if (!split) split = split_slot(cell, band, slot, power);
  const SubspaceEstimate estimate = solve_in_subspace(cell, *split, power);
  estimate.channel.store(channel, static_cast<float>(slot.unit));

  // The floor: what the paths plainly leave of this slot, or else what the map expects them to leave.
  const double directions = estimate.coordinates.rows(), entries = 1.0 * band.size() * batch.antennas;
  const double chance = directions - estimate.freedom / batch.antennas + 3 * std::sqrt(directions);
  const double left =
      (energy(split->coordinates - estimate.coordinates) - split->sample_power * chance) / entries;
  double error =
      (1 + kEstimatedCovarianceCost) * estimate.variance + std::max(left, prepared.diffuse_share * power);

  SlotReport report;
  if (cell.points.empty()) {
    error = slot.power;  // the user cannot be told from the disturbance, so all that was received bounds it
    report.flags |= slot_flag::kMapMismatch;
  } else if (left > tolerated_share(prepared.diffuse_share) * energy(estimate.coordinates) / entries &&
             looks_shifted(prepared, slot, power)) {
    report.flags |= slot_flag::kMapMismatch | slot_flag::kUnsynchronized;
  }
  if (!slot.dead.empty()) report.flags |= slot_flag::kDeadAntenna;
  report.error_variance = error * slot.unit * slot.unit;
  if (covariance) {
    const double level =
        std::max<double>(split->sample_power, kLeastDisturbance * slot.power * batch.antennas);
    const Matrix& shape = split->whitener.covariance();
    write_covariance(static_cast<float>(level / trace_of(shape)) * shape, slot.dead, slot.power,
                     slot.unit * slot.unit * slot.pilot_power, covariance);
  }
  return report;
}

double mmse_irc_with_covariance(const PreparedCell& prepared, const Matrix& observed,
                                const Matrix& covariance, Matrix& channel) {
  Split split;
  prepared.subspace->subspace.project(observed, split.coordinates);
  split.whitener.assume(covariance);
  SubspaceEstimate estimate =
      solve_in_subspace(*prepared.subspace, split, std::clamp(prepared.power, 1e-14, 1e14));
  channel = std::move(estimate.channel);
  return estimate.variance;
}

}  // namespace ckmap
