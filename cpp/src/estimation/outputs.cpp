#include "estimation/outputs.hpp"

#include <cmath>
#include <stdexcept>

#include "estimation/covariances.hpp"
#include "inference/tuning.hpp"
#include "linalg/pieces.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// Where one port's results go.
struct PortOutputs {
  PortOutputs(const Estimator::Context& context, const GridOutputs& all, int port)
      : times(std::ssize(all.times_s)),
        entries(std::ssize(context.output_rows) * context.settings.array.antennas()),
        channels(all.channels + port * times * entries),
        error_variances(all.error_variances + port * times) {}

  // With no estimate, all of the channel is error.
  void write_nothing(double power) const {
    std::fill_n(channels, times * entries, 0);
    std::fill_n(error_variances, times, power);
  }

  std::ptrdiff_t times, entries;
  Complex* channels;
  double* error_variances;
};

// channel [output subcarrier, antenna] = ramp * the sum over the modes of weights(mode, t) * the port's
// channel
void write_channel(const Estimator::Context& context, const PortFit& port, const Matrix& ramp,
                   const Matrix& weights, int t, float unit, Complex* channel) {
  const int antennas = context.settings.array.antennas();
  for_each_piece(Pieces(static_cast<int>(context.output_rows.size()), 2 * antennas), [&](Range piece) {
    const auto rows = std::span(context.output_rows).subspan(piece.begin, piece.size());
    Matrix sum(piece.size(), antennas);
    std::vector<Complex> factors(rows.size());
    for (int mode = 0; mode < weights.rows(); ++mode) {
      std::ranges::transform(rows, factors.begin(), [&](int row) { return weights(mode, t) * ramp(0, row); });
      for (const std::vector<Matrix>* part : {&port.path_channels, &port.diffuse.channels})
        if (!part->empty()) gather_rows(factors, (*part)[mode], rows, sum);
    }
    sum.store(channel + std::ptrdiff_t{piece.begin} * antennas, unit);
  });
}

void write_estimates(const Estimator::Context& context, const Explanation& explanation, int p, double unit,
                     std::span<const double> times, const PortOutputs& outputs) {
  const PortFit& port = explanation.fit.ports[p];
  const double offset = port.hypothesis.offset.value_or(0);
  const Matrix ramp = phasors({&offset, 1}, context.band.positions);
  const Matrix modes = port.hypothesis.motion.modes_at(times);
  auto [inflation, unmodelled] = explanation.errors_of(p);
  // With its timing unknown, an estimate is as likely to miss the channel as to meet it.
  if (explanation.choices[p].synchronize && !port.hypothesis.offset)
    unmodelled += std::max(port.hypothesis.power - inflation * port.path_error(), 0.0) / 2;
  // Fading leaves a slot's power far from the map's, and it is the slot's that goes on fading.
  const double power = port.power + port.path_error() + port.diffuse_error();
  for (int t = 0; t < modes.cols(); ++t) {
    double error = unmodelled, known = 0;
    for (int mode = 0; mode < modes.rows(); ++mode) {
      const double weight = std::norm(modes(mode, t));
      if (!port.sources.empty()) error += weight * inflation * port.sources[mode].error_variance;
      if (!port.diffuse.channels.empty()) error += weight * port.diffuse.error_variances[mode];
      known += weight;
    }
    write_channel(context, port, ramp, modes, t, static_cast<float>(unit),
                  outputs.channels + t * outputs.entries);
    outputs.error_variances[t] = (error + std::max(1 - known, 0.0) * power) * unit * unit;
  }
}

PortReport measure(const Observation& observation, const Explanation& explanation, int p,
                   const std::vector<float>& disturbance_energies, bool thorough) {
  const PortFit& port = explanation.fit.ports[p];
  const PortChoice& choice = explanation.choices[p];
  const Band& band = *observation.band;
  const double power = port.power + port.path_error() + port.diffuse_error();
  PortReport report;
  report.power = power * std::pow(observation.channel_unit(p), 2);
  std::optional<double> offset = port.hypothesis.offset;
  if (thorough) {
    double sent = 0, disturbance = 0;
    for (int r = 0; r < observation.elements(); ++r)
      if (port.pilots[r] != 0.0f) sent += std::norm(port.pilots[r]), disturbance += disturbance_energies[r];
    report.sinr = power * sent * observation.antennas() / disturbance;
    if (!choice.synchronize && explanation.priors[p].paths && !choice.cell->self_fitted)
      offset = measure_timing(observation, *explanation.priors[p].paths, port, explanation.fit.disturbance,
                              explanation.fit.residual.signal, false)
                   .offset;
  }
  if (offset) report.timing_offset_s = *offset * band.seconds_per_radian;
  if (const std::optional<double> shift = port.hypothesis.motion.mean_shift)
    report.frequency_offset_hz = *shift * band.spacing_hz;
  return report;
}

std::uint8_t timing_flag(const Estimator::Context& context, const PortReport& report) {
  return context.settings.synchronize && !report.timing_offset_s ? slot_flag::kTimingUnresolved : 0;
}

}  // namespace

void require_representable(double unit) {
  constexpr double kWidest = 1e30;
  if (unit > kWidest || unit < 1 / kWidest)
    throw std::invalid_argument("received: expected received / pilots between 1e-30 and 1e30 in magnitude");
}

std::vector<PortReport> write_outputs(const Estimator::Context& context, const Observation& observation,
                                      const Explanation& explanation, const PortCells& cells,
                                      const GridOutputs& outputs) {
  std::vector<double> times;
  for (const double seconds : outputs.times_s)
    times.push_back((seconds - observation.origin_s) * context.band.spacing_hz);
  const bool wanted = outputs.measure || outputs.covariance || outputs.block_covariances;
  const Residual disturbance = wanted ? disturbance_in(observation, explanation.fit) : Residual();
  const std::vector<float> energies =
      outputs.measure ? element_energies(observation, disturbance) : std::vector<float>();

  std::vector<PortReport> reports(observation.ports);
  for (int p = 0; p < observation.ports; ++p) {
    const PortOutputs own(context, outputs, p);
    const double unit = observation.channel_unit(p);
    if (explanation.choices[p].flags & slot_flag::kNoSignal) {
      // Without a map, all that is known of the channel is that it hides below the disturbance.
      const double hidden = tuning::kUnseenGains * observation.power / observation.elements() /
                            observation.antennas() * unit * unit;
      own.write_nothing(cells.reported[p] && cells.reported[p]->power > 0 ? cells.reported[p]->power
                                                                          : hidden);
    } else {
      write_estimates(context, explanation, p, unit, times, own);
      reports[p] = measure(observation, explanation, p, energies, outputs.measure);
    }
    reports[p].flags = explanation.choices[p].flags | timing_flag(context, reports[p]);
  }
  write_covariances(observation, disturbance, explanation.fit.disturbance.dead, outputs);
  return reports;
}

std::vector<PortReport> write_silence(const Estimator::Context& context, const PortCells& cells,
                                      const GridOutputs& outputs) {
  std::vector<PortReport> reports(cells.reported.size());
  for (int p = 0; p < std::ssize(reports); ++p) {
    PortOutputs(context, outputs, p).write_nothing(cells.reported[p] ? cells.reported[p]->power : 0);
    reports[p].flags =
        slot_flag::kNoSignal | timing_flag(context, {}) | (cells.reported[p] ? 0 : slot_flag::kUnmapped);
  }
  const std::ptrdiff_t entries =
      std::ptrdiff_t{context.settings.array.antennas()} * context.settings.array.antennas();
  if (outputs.covariance) std::fill_n(outputs.covariance, entries, 0);
  if (outputs.block_covariances)
    std::fill_n(outputs.block_covariances, context.band.resource_blocks() * entries, 0);
  return reports;
}

}  // namespace ckmap
