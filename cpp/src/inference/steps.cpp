#include "inference/steps.hpp"

#include <cmath>

#include "linalg/values.hpp"

namespace ckmap {

std::optional<Residual> residual_beside(const Observation& observation, std::span<const PortPrior> priors) {
  const Band& band = *observation.band;
  if (priors.size() > 1 || !priors[0].paths || priors[0].synchronize || observation.times.size() > 1 ||
      observation.elements() < band.size() ||
      band.size() - priors[0].paths->delay_factor.dimension() <
          std::max(band.size() / 2, 2 * observation.antennas()))
    return {};
  const Pilots& pilots = observation.pilots[0];
  const float power = std::norm(pilots[0]);
  const auto differs = [&](Complex pilot) {
    return std::abs(std::norm(pilot) - power) > kLeastPassed * power;
  };
  if (std::ranges::any_of(pilots, differs)) return {};

  const DelayFactor& delays = priors[0].paths->delay_factor;
  const Pilots phases = weighted(pilots, std::vector(pilots.size(), 1 / std::sqrt(power)));
  Residual beside{matched(observation, phases, observation.received),
                  1.0 * delays.dimension() * observation.antennas()};
  delays.remove_span(beside.signal);
  return beside;
}

Residual residual_of_white_fit(const Observation& observation, std::span<const PortPrior> priors,
                               std::vector<Hypothesis>& hypotheses) {
  SlotFit fit{std::vector<PortFit>(priors.size()), {}, white_disturbance(observation), {}};
  solve_paths(observation, priors, hypotheses, false, fit);
  const Matrix scores = scores_for_motion(observation, fit.disturbance, fit.residual.signal);
  for (std::size_t p = 0; p < priors.size(); ++p) {
    if (fit.ports[p].sources.empty()) continue;
    PortPrior untimed = priors[p];
    untimed.synchronize = false;
    hypotheses[p] =
        revise(observation, untimed, fit.ports[p], fit.disturbance, fit.residual.signal, scores).hypothesis;
    fit.residual.fitted += fit.ports[p].freedom();
  }
  return std::move(fit.residual);
}

void solve_paths(const Observation& observation, std::span<const PortPrior> priors,
                 std::span<const Hypothesis> hypotheses, bool with_errors, SlotFit& fit) {
  Matrix& signal = fit.residual.signal = observation.received;
  std::vector<Source> sources;
  for (std::size_t p = 0; p < priors.size(); ++p) {
    PortFit& port = fit.ports[p];
    assume(observation, observation.pilots[p], hypotheses[p], port);
    if (!port.diffuse.channels.empty()) add_scaled(port.diffuse.transmission, -1, signal);
    if (!priors[p].paths) continue;
    for (const Pilots& pilots : port.modes)
      sources.push_back({pilots, priors[p].paths, port.hypothesis.power, static_cast<int>(p)});
  }
  if (sources.empty()) return;

  Posterior posterior = solve(observation, signal, sources, fit.disturbance, with_errors);
  auto next = posterior.sources.begin();
  for (std::size_t p = 0; p < priors.size(); ++p) {
    PortFit& port = fit.ports[p];
    port.sources.clear();
    port.path_channels.clear();
    for (std::size_t mode = 0; mode < port.modes.size() && priors[p].paths; ++mode) {
      port.sources.push_back(std::move(*next++));
      port.path_channels.push_back(priors[p].paths->channel(port.sources.back().gains));
      add_transmission(observation, port.modes[mode], port.path_channels.back(), -1, signal);
    }
    port.measure();
  }
}

void hedge_with_wideband(const Observation& observation, std::span<const PortPrior> priors, SlotFit& fit) {
  const Disturbance& by_block = fit.disturbance;
  const auto places = static_cast<double>(by_block.blocks.size()) * by_block.live_antennas;
  const bool crowded = by_block.directions.rows() >= tuning::kCrowded * places;
  bool blurred = false;
  std::vector<Hypothesis> hypotheses;
  for (const PortFit& port : fit.ports) {
    hypotheses.push_back(port.hypothesis);
    for (const SourcePosterior& source : port.sources) blurred |= source.blur_cost > 1 + tuning::kSettled;
  }
  if (!crowded && !blurred) return;

  SlotFit other{fit.ports, {}, fit.wideband, {}};
  solve_paths(observation, priors, hypotheses, true, other);
  for (std::size_t p = 0; p < fit.ports.size(); ++p) {
    PortFit& port = fit.ports[p];
    fit.residual.signal = with_paths_of(observation, port, std::move(fit.residual.signal));
    for (std::size_t mode = 0; mode < port.sources.size(); ++mode) {
      // The two errors are correlated, so the weights go with their squares.
      double& error = port.sources[mode].error_variance;
      const double own = error * port.sources[mode].blur_cost,
                   theirs = other.ports[p].sources[mode].error_variance;
      const auto share = static_cast<float>(std::max(1 / (1 + std::pow(theirs / own, 2)), crowded ? 0.5 : 0));
      if (!std::isfinite(share)) continue;
      Matrix& channel = port.path_channels[mode];
      channel = (1 - share) * std::move(channel) + share * other.ports[p].path_channels[mode];
      error = std::min(own, theirs);
    }
    for (std::size_t mode = 0; mode < port.sources.size(); ++mode)
      add_transmission(observation, port.modes[mode], port.path_channels[mode], -1, fit.residual.signal);
  }
}

}  // namespace ckmap
