#include "ckmap/estimator.hpp"

#include <cmath>
#include <stdexcept>

#include "estimation/shifted_copy.hpp"
#include "estimation/slot_solver.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// The default method's decisions about one slot.
class AdaptiveSolve {
 public:
  AdaptiveSolve(const PreparedCell& cell, std::span<const Complex> pilots, Slot& slot, SlotSolver& solver)
      : cell_(cell), pilots_(pilots), slot_(slot), solver_(solver) {}

  void run() {
    if (cell_.context->settings.synchronize) {
      if (!synchronize()) report.flags |= slot_flag::kTimingUnresolved;
      solve();
    } else {
      solve();
      if (mismatched() && !cell_.points.empty()) retry_with_offset();
    }
    // Another cell's paths can fit by chance once shifted, so a slot that needed the shift stays in doubt.
    const bool doubtful = mismatched() || (report.flags & slot_flag::kUnsynchronized);
    if (doubtful) report.flags |= slot_flag::kMapMismatch;
    report.supported = !doubtful && solver_.fit().signal - solver_.fit().unexplained > solver_.fit().doubt;
  }

  SlotReport report;
  std::optional<double> offset;  // that has been removed from the slot

 private:
  bool mismatched() const {
    const auto [signal, unexplained, doubt] = solver_.fit();
    const double tolerated = std::min(0.08 + 5.0 * cell_.diffuse_share, 0.7);
    return unexplained > doubt && unexplained > tolerated * signal;
  }

  void solve_with(const PreparedCell& cell) {
    solver_.split(cell, slot_);
    solver_.estimate_disturbance();
    solver_.solve_paths_and_diffuse();
  }

  void solve() {
    solve_with(cell_);
    if (solver_.mark_deaf_antennas(slot_.dead)) solve_with(cell_);
    if (!solver_.has_missing_delays()) return;
    const bool fits = !mismatched() && solver_.fit().signal > solver_.fit().doubt;
    if (fits && !cell_.description.self_fitted && remove_shifted_copy(cell_, pilots_, slot_.channel))
      report.flags |= slot_flag::kPilotCollision;
    DelaySubspace grown = cell_.subspace;
    grow_to_fit(cell_.context->band, {&slot_, 1}, grown);
    widened_.emplace(cell_.context, cell_.description, grown.bins());
    solve_with(*widened_);
  }

  void advance(double by) {
    delay_rows(cell_.context->band.positions(), -by, slot_.channel);
    offset = offset.value_or(0) + by;
  }

  bool synchronize() {
    constexpr double kRangeSeconds = 1e-6;
    if (cell_.points.empty()) return false;
    solver_.split(cell_, slot_);
    const double range = std::min(kRangeSeconds / cell_.context->seconds_per_radian, kTwoPi / 4);
    advance(solver_.search_offset(range, true).offset);
    solver_.split(cell_, slot_);
    solver_.estimate_disturbance();
    const TimingEstimate fine = solver_.search_offset(cell_.context->band.resolution(), false);
    advance(fine.resolved ? fine.offset : -*offset);
    if (!fine.resolved) offset.reset();
    return fine.resolved;
  }

  void retry_with_offset() {
    const Slot original = slot_;
    if (synchronize()) {
      solve();
      if (!mismatched()) {
        report.flags |= slot_flag::kUnsynchronized;
        return;
      }
    }
    slot_ = original;
    offset.reset();
    solve();
  }

  const PreparedCell& cell_;
  std::span<const Complex> pilots_;
  Slot& slot_;
  SlotSolver& solver_;
  std::optional<PreparedCell> widened_;
};

void require_own(const PreparedCell& cell, const Estimator::Context& context, int subcarriers, int antennas) {
  if (cell.context.get() != &context)
    throw std::invalid_argument("cell: expected one that this estimator prepared");
  if (subcarriers != context.band.size() || antennas != context.settings.array.antennas())
    throw std::invalid_argument(
        "received: expected the subcarriers and antennas of the estimator's settings");
}

}  // namespace

Estimator::Context::Context(EstimatorSettings chosen)
    : settings(std::move(chosen)), band(settings.pilot_subcarriers) {
  settings.array.validate();
  seconds_per_radian = 1 / (kTwoPi * static_cast<double>(band.stride()) * settings.subcarrier_spacing_hz);
  if (!(seconds_per_radian > 0) || !std::isfinite(seconds_per_radian))
    throw std::invalid_argument("subcarrier_spacing: expected a finite number above zero");
  if (settings.synchronize && settings.method != Method::automatic)
    throw std::invalid_argument("synchronize: expected the automatic method; MMSE-IRC has no timing search");
  if (settings.covariance_rule != CovarianceRule::subspace && settings.method != Method::mmse_irc)
    throw std::invalid_argument("covariance_rule: the delay-tap rule belongs to MMSE-IRC");
  if (settings.output_subcarriers == settings.pilot_subcarriers) settings.output_subcarriers.clear();
  for (const std::int64_t index : interpolates() ? settings.output_subcarriers : settings.pilot_subcarriers)
    output_positions.push_back(band.position_of(index));
}

Estimator::Estimator(EstimatorSettings settings) : context_(std::make_shared<Context>(std::move(settings))) {}

const EstimatorSettings& Estimator::settings() const { return context_->settings; }

int Estimator::output_size() const { return static_cast<int>(context_->output_positions.size()); }

std::shared_ptr<const PreparedCell> Estimator::prepare(const CellDescription& cell) const {
  return std::make_shared<PreparedCell>(context_, cell);
}

SlotReport Estimator::estimate(const PreparedCell& cell, const SlotBatch& batch, int index, Complex* channel,
                               Complex* covariance) const {
  constexpr double kWidestScale = 1e30;
  require_own(cell, *context_, batch.subcarriers, batch.antennas);
  if (index < 0 || index >= batch.slots)
    throw std::invalid_argument("slot: expected an index within the batch");
  thread_local Slot slot;
  thread_local SlotSolver solver;
  thread_local Matrix result;
  slot.load(batch, index);
  if (slot.unit == 0) {
    std::fill_n(channel, std::ptrdiff_t{output_size()} * batch.antennas, 0);
    if (covariance) std::fill_n(covariance, batch.antennas * batch.antennas, 0);
    const std::uint8_t timing = settings().synchronize ? slot_flag::kTimingUnresolved : 0;
    return {cell.total_power, std::nullopt, static_cast<std::uint8_t>(slot_flag::kNoSignal | timing)};
  }
  if (slot.unit > kWidestScale || slot.unit < 1 / kWidestScale)
    throw std::invalid_argument("received: expected received / pilots between 1e-30 and 1e30 in magnitude");

  AdaptiveSolve adaptive(cell, {batch.pilots_in(index), static_cast<std::size_t>(batch.subcarriers)}, slot,
                         solver);
  if (settings().method == Method::automatic) {
    adaptive.run();
  } else {
    if (!solver.split_and_estimate_quickly(cell, slot)) {
      solver.split(cell, slot);
      solver.estimate_disturbance();
    }
    solver.solve_paths();
    if (cell.points.empty()) adaptive.report.flags |= slot_flag::kMapMismatch;
  }
  SlotReport& report = adaptive.report;
  solver.synthesize(result);
  if (adaptive.offset) {
    delay_rows(context_->output_positions, *adaptive.offset, result);
    report.timing_offset_s = *adaptive.offset * context_->seconds_per_radian;
  }
  result.store(channel, static_cast<float>(slot.unit));
  report.error_variance = solver.error_variance() * slot.unit * slot.unit;
  if (!slot.dead.empty()) report.flags |= slot_flag::kDeadAntenna;
  if (covariance) {
    // In two steps, since the square of a scale can leave single precision where the result does not.
    const auto amplitude = static_cast<float>(slot.unit * std::sqrt(slot.pilot_power));
    solver.disturbance_covariance(result);
    scale(result, amplitude);
    result.store(covariance, amplitude);
  }
  return report;
}

double Estimator::estimate_with_covariance(const PreparedCell& cell, const Matrix& observed,
                                           const Matrix& covariance, Matrix& channel) const {
  require_own(cell, *context_, observed.rows(), observed.cols());
  if (settings().method != Method::mmse_irc || covariance.rows() != observed.cols() ||
      covariance.cols() != observed.cols())
    throw std::invalid_argument("covariance: expected [antenna, antenna], and the MMSE-IRC method");
  Slot slot;
  slot.channel = observed;
  slot.unit = 1;
  SlotSolver solver;
  solver.split(cell, slot);
  solver.whitener().assume(covariance);
  solver.solve_paths();
  solver.synthesize(channel);
  return solver.posterior_variance();
}

}  // namespace ckmap
