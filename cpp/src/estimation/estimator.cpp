#include "ckmap/estimator.hpp"

#include <cfloat>
#include <cmath>
#include <stdexcept>

#include "estimation/mmse_irc.hpp"
#include "estimation/outputs.hpp"
#include "estimation/signature.hpp"

namespace ckmap {
namespace {

void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

void require_own(const PreparedCell& cell, const Estimator::Context& context) {
  require(cell.context.get() == &context, "cell: expected one that this estimator prepared");
}

void require_size(const Estimator::Context& context, int subcarriers, int antennas) {
  require(subcarriers == context.pilot_axis.size() && antennas == context.settings.array.antennas(),
          "received: expected the subcarriers and antennas of the estimator's settings");
}

bool are_times(std::span<const double> seconds) {
  constexpr double kFarthest = 1e12;  // leaves room for any clock's epoch, and none for an overflow
  return !seconds.empty() &&
         std::ranges::all_of(seconds, [](double time) { return std::abs(time) < kFarthest; });
}

void require_grid(const Estimator::Context& context, const Grid& grid) {
  require_size(context, grid.subcarriers, grid.antennas);
  require(grid.ports > 0, "pilots: expected at least one port");
  require(grid.symbols > 0 && grid.symbol_times_s &&
              are_times({grid.symbol_times_s, static_cast<std::size_t>(grid.symbols)}),
          "symbol_times: expected finite seconds, one for each of at least one symbol");
  require(grid.interferers == 0 || (grid.interferers > 0 && grid.interferer_pilots),
          "interferer_pilots: expected some for each interferer");
}

void require_cells(const Estimator::Context& context, const PortCells& cells, int ports) {
  require(std::ssize(cells.reported) == ports, "cells: expected one for each port");
  for (const PreparedCell* cell : cells.reported)
    if (cell) require_own(*cell, context);
  if (cells.fixes.empty() && !cells.candidates) return;
  require(std::ssize(cells.fixes) == ports, "fixes: expected one for each port");
  require(std::isnormal(cells.cell_size_m) && cells.cell_size_m > 0, "cell_size: expected metres above zero");
  for (const Fix& fix : cells.fixes)
    require(!fix.known() || fix.error_m >= 0, "position_error: expected at least 0 metres");
}

void narrow(std::span<const std::complex<double>> covariance, Complex* target) {
  const double level =
      std::abs(*std::ranges::max_element(covariance, {}, [](auto entry) { return entry.real(); }));
  require(level == 0 || (level < FLT_MAX && level > FLT_MIN / FLT_EPSILON),
          "covariance: its level does not fit into single precision; scale the signal, or use estimate_grid");
  std::ranges::transform(covariance, target, [](auto entry) { return Complex(entry); });
}

std::vector<PortReport> estimate_at_elements(const std::shared_ptr<const Estimator::Context>& context,
                                             const Grid& grid, const PortCells& cells,
                                             const GridOutputs& outputs) {
  if (context->settings.method == Method::mmse_irc) {
    require(grid.ports == 1 && grid.symbols == 1 && outputs.times_s.size() == 1 && cells.reported[0] &&
                !outputs.block_covariances,
            "method: MMSE-IRC estimates one port in a cell of the map, on one symbol");
    const SlotBatch batch{grid.received, grid.pilots, nullptr, 1, grid.subcarriers, grid.antennas};
    const SlotReport report =
        estimate_mmse_irc(*cells.reported[0], batch, 0, outputs.channels, outputs.covariance);
    *outputs.error_variances = report.error_variance;
    std::vector<PortReport> reports(1);
    reports[0].flags = report.flags;
    if (!cells.fixes.empty() && !(report.flags & (slot_flag::kMapMismatch | slot_flag::kNoSignal)))
      reports[0].position = cells.fixes[0];
    return reports;
  }

  Observation observation = observe(grid, context->band, context->pilot_rows);
  if (observation.unit == 0) return write_silence(*context, cells, outputs);
  for (int port = 0; port < grid.ports; ++port)
    if (sends(observation.pilots[port])) require_representable(observation.channel_unit(port));
  const Explanation explanation = explain(context, observation, cells);
  std::vector<PortReport> reports = write_outputs(*context, observation, explanation, cells, outputs);
  for (int port = 0; port < grid.ports; ++port) reports[port].position = explanation.choices[port].position;
  return reports;
}

}  // namespace

Estimator::Estimator(EstimatorSettings settings) : context_(std::make_shared<Context>(std::move(settings))) {}

const EstimatorSettings& Estimator::settings() const { return context_->settings; }

int Estimator::output_size() const { return static_cast<int>(context_->output_rows.size()); }

int Estimator::resource_blocks() const { return context_->band.resource_blocks(); }

std::shared_ptr<const PreparedCell> Estimator::prepare(const CellDescription& cell) const {
  return std::make_shared<PreparedCell>(context_, cell);
}

std::vector<PortReport> Estimator::estimate_grid(const Grid& grid, const PortCells& cells,
                                                 const GridOutputs& outputs) const {
  require_grid(*context_, grid);
  require_cells(*context_, cells, grid.ports);
  require(are_times(outputs.times_s), "output_times: expected at least one, in finite seconds");

  if (!context_->radio) return estimate_at_elements(context_, grid, cells, outputs);
  const UndoneGrid undone = context_->radio->undo(grid);
  std::vector<PortReport> reports = estimate_at_elements(context_, undone.grid, cells, outputs);
  context_->radio->apply(outputs, reports);
  return reports;
}

std::vector<float> Estimator::signatures(const Grid& grid, const SignatureLayout& layout) const {
  require_grid(*context_, grid);
  const UndoneGrid undone = context_->radio ? context_->radio->undo(grid) : UndoneGrid{{}, {}, {}, grid};
  const Observation observation = observe(undone.grid, context_->band, context_->pilot_rows);
  std::vector<float> all(static_cast<std::size_t>(grid.ports) * layout.size());
  if (observation.unit == 0) return all;
  if (is_alone(observation)) return signature_of(layout, observation, glance_at(observation));
  const SlotFit fit = fit_slot(observation, std::vector<PortPrior>(observation.pilots.size()));
  for (int port = 0; port < grid.ports; ++port)
    std::ranges::copy(signature_of(layout, observation, view_of(observation, fit, port)),
                      all.begin() + std::ptrdiff_t{port} * layout.size());
  return all;
}

SlotReport Estimator::estimate(const PreparedCell& cell, const SlotBatch& batch, int index, Complex* channel,
                               Complex* covariance) const {
  require_size(*context_, batch.subcarriers, batch.antennas);
  require(index >= 0 && index < batch.slots, "slot: expected an index within the batch");
  const double time = 0;
  const int listed = batch.interferer_pilots ? batch.interferers : 0;
  const Grid grid{batch.received_in(index),
                  batch.pilots_in(index),
                  listed ? batch.interferer_pilots_in(index, 0) : nullptr,
                  &time,
                  1,
                  batch.subcarriers,
                  batch.antennas,
                  1,
                  listed};
  const PreparedCell* const reported = &cell;
  std::vector<std::complex<double>> wide(covariance ? batch.antennas * batch.antennas : 0);
  SlotReport report;
  const GridOutputs outputs{{&time, 1}, channel, &report.error_variance, covariance ? wide.data() : nullptr,
                            nullptr,    false};
  const PortReport port = estimate_grid(grid, {{&reported, 1}}, outputs).front();
  if (covariance) narrow(wide, covariance);
  report.timing_offset_s = port.timing_offset_s;
  report.flags = port.flags;
  report.supported = !(port.flags & (slot_flag::kMapMismatch | slot_flag::kNoSignal)) &&
                     port.power > 2 * report.error_variance;
  return report;
}

double Estimator::estimate_with_covariance(const PreparedCell& cell, const Matrix& observed,
                                           const Matrix& covariance, Matrix& channel) const {
  require_own(cell, *context_);
  require_size(*context_, observed.rows(), observed.cols());
  require(settings().method == Method::mmse_irc && covariance.rows() == observed.cols() &&
              covariance.cols() == observed.cols(),
          "covariance: expected [antenna, antenna], and the MMSE-IRC method");
  require(!context_->radio, "calibration: expected none beside a known covariance");
  return mmse_irc_with_covariance(cell, observed, covariance, channel);
}

}  // namespace ckmap
