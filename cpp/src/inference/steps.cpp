#include "inference/steps.hpp"

#include <cmath>

#include "linalg/values.hpp"

namespace ckmap {
namespace {

// What the diffuse parts leave of the received signal. Empty if there are none.
Matrix beside_diffuse_parts(const Observation& observation, std::span<const PortFit> ports) {
  std::vector<Transmission> parts;
  for (const PortFit& port : ports)
    for (std::size_t mode = 0; mode < port.diffuse.channels.size(); ++mode)
      parts.push_back({port.diffuse.modes[mode], port.diffuse.channels[mode]});
  return parts.empty() ? Matrix() : without(observation, parts, observation.received);
}

// For each mode of each port with paths, in that order.
std::vector<SourcePosterior> solve_sources(const Observation& observation, std::span<const PortPrior> priors,
                                           std::span<const PortFit> ports, const Matrix& signal,
                                           const Disturbance& disturbance, bool with_errors) {
  std::vector<Source> sources;
  for (std::size_t p = 0; p < priors.size(); ++p)
    for (std::size_t mode = 0; mode < ports[p].modes.size() && priors[p].paths; ++mode)
      sources.push_back(
          {ports[p].modes[mode], priors[p].paths, ports[p].hypothesis.power, static_cast<int>(p)});
  if (sources.empty()) return {};
  return solve(observation, signal, sources, disturbance, with_errors).sources;
}

}  // namespace

std::optional<Residual> residual_beside(const Observation& observation, std::span<const PortPrior> priors) {
  const Band& band = *observation.band;
  if (priors.size() > 1 || !priors[0].paths || priors[0].synchronize || observation.times.size() > 1 ||
      observation.elements() < band.size() ||
      band.size() - priors[0].paths->delay_factor.tiles.dimension() <
          std::max(band.size() / 2, 2 * observation.antennas()))
    return {};
  const Pilots& pilots = observation.pilots[0];
  const float power = std::norm(pilots[0]);
  const auto differs = [&](Complex pilot) {
    return std::abs(std::norm(pilot) - power) > kLeastPassed * power;
  };
  if (std::ranges::any_of(pilots, differs)) return {};

  const TileBasis& delays = priors[0].paths->delay_factor.tiles;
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
  for (std::size_t p = 0; p < priors.size(); ++p)
    assume(observation, observation.pilots[p], hypotheses[p], fit.ports[p]);
  const Matrix rest = beside_diffuse_parts(observation, fit.ports);
  const Matrix& signal = rest.rows() ? rest : observation.received;
  std::vector<SourcePosterior> solved =
      solve_sources(observation, priors, fit.ports, signal, fit.disturbance, with_errors);
  auto next = solved.begin();
  std::vector<Transmission> explained;
  for (std::size_t p = 0; p < priors.size(); ++p) {
    PortFit& port = fit.ports[p];
    port.sources.clear();
    port.path_channels.clear();
    for (std::size_t mode = 0; mode < port.modes.size() && priors[p].paths; ++mode) {
      port.sources.push_back(std::move(*next++));
      port.path_channels.push_back(priors[p].paths->channel(port.sources.back().gains));
    }
    for (std::size_t mode = 0; mode < port.path_channels.size(); ++mode)
      explained.push_back({port.modes[mode], port.path_channels[mode]});
    port.measure();
  }
  fit.residual.signal = without(observation, explained, signal);
}

void hedge_with_wideband(const Observation& observation, std::span<const PortPrior> priors, SlotFit& fit) {
  const Disturbance& by_block = fit.disturbance;
  const auto places = static_cast<double>(by_block.blocks.size()) * by_block.live_antennas;
  const bool crowded = by_block.directions.rows() >= tuning::kCrowded * places;
  bool blurred = false;
  for (const PortFit& port : fit.ports)
    for (const SourcePosterior& source : port.sources) blurred |= source.blur_cost > 1 + tuning::kSettled;
  if (!crowded && !blurred) return;

  const Matrix rest = beside_diffuse_parts(observation, fit.ports);
  const std::vector<SourcePosterior> others = solve_sources(
      observation, priors, fit.ports, rest.rows() ? rest : observation.received, fit.wideband, true);
  const double ample = crowded ? 0 : std::max(1 - 2.0 * by_block.live_antennas / observation.elements(), 0.0);
  auto next = others.begin();
  for (std::size_t p = 0; p < fit.ports.size(); ++p) {
    PortFit& port = fit.ports[p];
    for (std::size_t mode = 0; mode < port.sources.size(); ++mode) {
      const SourcePosterior& other = *next++;
      // The two errors are correlated, so the weights go with their squares.
      double& error = port.sources[mode].error_variance;
      const double own = error * port.sources[mode].blur_cost, theirs = other.error_variance;
      const auto share = static_cast<float>(std::max(1 / (1 + std::pow(theirs / own, 2)), crowded ? 0.5 : 0));
      if (!std::isfinite(share)) continue;
      const Matrix change = priors[p].paths->channel(share * (other.gains - port.sources[mode].gains));
      add_scaled(change, 1, port.path_channels[mode]);
      add_transmission(observation, port.modes[mode], change, -1, fit.residual.signal);
      // A covariance from many samples flatters itself by only half the decibels. The mean of two equal
      // errors, which then agree by half, is a quarter less.
      error = std::min(own, theirs / std::pow(fit.inflation, ample / 2)) * (1 - ample * share * (1 - share));
    }
  }
}

}  // namespace ckmap
