#include "inference/fit.hpp"

#include <cmath>
#include <utility>

#include "inference/evidence.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

bool has_paths(const PortPrior& prior, const PortFit& port) { return prior.paths && !port.modes.empty(); }

// All ports' paths together, in what the diffuse parts leave.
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
      sources.push_back({pilots, priors[p].paths, port.hypothesis.power});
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

// An antenna is dead if it shows no trace of the paths where even a chain 20 dB down would decisively show
// one.
bool mark_deaf_antennas(const Observation& observation, const SlotFit& fit, std::vector<bool>& dead) {
  constexpr double kWeakestAlive = 1e-2;
  const auto is_diffuse = [](const PortFit& port) { return !port.diffuse.channels.empty(); };
  Matrix beside_paths, overlaps;
  if (std::ranges::any_of(fit.ports, is_diffuse)) beside_paths = fit.residual.signal;
  for (const PortFit& port : fit.ports)
    if (is_diffuse(port)) add_scaled(port.diffuse.transmission, 1, beside_paths);
  const Matrix& rest = beside_paths.rows() ? beside_paths : fit.residual.signal;
  column_dots(rest, observation.received, overlaps);
  const std::vector<float> left = energies_by_column(rest);
  bool found = false;
  for (int m = 0; m < observation.antennas(); ++m) {
    const double got = observation.energies[m], noise = got / observation.elements();
    const double wanted = got - 2 * overlaps(0, m).real() + left[m];
    const bool silent =
        std::norm(got - std::complex<double>(overlaps(0, m))) < 2 * tuning::kDecisive * noise * wanted;
    if (!dead[m] && silent && kWeakestAlive * wanted > tuning::kDecisive * noise) dead[m] = found = true;
  }
  return found;
}

// One port with equal pilots on all of the band leaves a residual without any fit: all that its delays cannot
// reach.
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

// Otherwise the paths are fitted under white noise. Interference then passes for paths, so timing is not
// searched.
Residual residual_of_white_fit(const Observation& observation, std::span<const PortPrior> priors,
                               std::vector<Hypothesis>& hypotheses) {
  SlotFit fit{std::vector<PortFit>(priors.size()), {}, white_disturbance(observation), {}};
  solve_paths(observation, priors, hypotheses, false, fit);
  for (std::size_t p = 0; p < priors.size(); ++p) {
    if (!has_paths(priors[p], fit.ports[p])) continue;
    PortPrior untimed = priors[p];
    untimed.synchronize = false;
    hypotheses[p] =
        revise(observation, untimed, fit.ports[p], fit.disturbance, fit.residual.signal).hypothesis;
    fit.residual.fitted += fit.ports[p].freedom();
  }
  return std::move(fit.residual);
}

// The power that the map expects its paths to leave in an entry of the received signal.
float misfit_power(const Observation& observation, std::span<const PortPrior> priors,
                   std::span<const Hypothesis> hypotheses) {
  double total = 0;
  for (std::size_t p = 0; p < priors.size(); ++p)
    if (priors[p].paths)
      total += priors[p].assumed_share() * hypotheses[p].power * energy_of(observation.pilots[p]);
  return static_cast<float>(total / observation.elements());
}

// A diffuse part shows all of that but for what lies in the interferers' directions.
double unmodelled_power(const Observation& observation, const PortPrior& prior, const PortFit& port,
                        const Whitener& wideband) {
  const double expected = prior.diffuse_share * port.hypothesis.power;
  if (port.diffuse.channels.empty()) return expected;
  const double interference =
      std::max(trace_of(wideband.covariance()) / observation.antennas() - wideband.noise(), 0.0);
  return std::min(expected,
                  tuning::kDeepestNull / 2 * interference * observation.elements() / energy_of(port.pilots));
}

// The energy that the estimates' errors are expected to leave in the residual, and that of the ports'
// estimates.
struct Energies {
  double error = 0, signal = 0;
};

Energies expected_energies(const Observation& observation, const SlotFit& fit) {
  Energies total;
  for (const PortFit& port : fit.ports) {
    const double sent = energy_of(port.pilots);
    total.error += sent * observation.antennas() * (port.path_error() + port.diffuse_error());
    total.signal += sent * observation.antennas() * port.power;
  }
  return total;
}

}  // namespace

SlotFit fit_slot(const Observation& observation, std::span<const PortPrior> priors) {
  std::vector<Hypothesis> hypotheses;
  for (std::size_t p = 0; p < priors.size(); ++p)
    hypotheses.push_back(first_hypothesis(observation, observation.pilots[p], priors[p]));
  std::optional<Residual> beside = residual_beside(observation, priors);
  SlotFit fit{std::vector<PortFit>(priors.size()),
              beside ? std::move(*beside) : residual_of_white_fit(observation, priors, hypotheses),
              {},
              {}};
  std::vector<bool> dead = observation.dead;

  // While the residual is rough it holds some of the ports themselves, which a block would take for
  // interference.
  bool rough = !beside;
  for (int pass = 0, block_passes = 0; pass < tuning::kMostPasses; ++pass) {
    fit.wideband = wideband_disturbance(observation, fit.residual, dead);
    // So does a first residual, of the interference itself, if that is strong.
    rough |=
        pass == 0 && trace_of(fit.wideband.shape.covariance()) >
                         tuning::kStrongInterference * fit.wideband.shape.noise() * observation.antennas();
    const Detail detail = block_passes > 0 ? Detail::fine : Detail::coarse;
    fit.disturbance = rough ? fit.wideband
                            : block_disturbance(observation, fit.residual, fit.wideband, detail,
                                                misfit_power(observation, priors, hypotheses));
    block_passes += !rough;
    Matrix before = std::move(fit.residual.signal);
    solve_paths(observation, priors, hypotheses, true, fit);

    // Beside the delays, a spur was smeared over its tile.
    bool again = beside && pass == 0 && std::ranges::min(fit.wideband.weights) < 1;
    bool jumped = mark_deaf_antennas(observation, fit, dead);
    for (std::size_t p = 0; p < priors.size(); ++p) {
      if (!has_paths(priors[p], fit.ports[p])) continue;
      Revision revision = revise(observation, priors[p], fit.ports[p], fit.disturbance, fit.residual.signal);
      hypotheses[p] = std::move(revision.hypothesis);
      jumped |= revision.jumped;
      again |= revision.matters;
    }
    jumped &= 2 * pass < tuning::kMostPasses;
    if (jumped)
      for (PortFit& port : fit.ports)
        port.echoes = {}, port.diffuse_prior = {}, port.diffuse = {}, port.measure();
    const bool new_delays = !jumped && solve_diffuse_parts(observation, priors, fit);
    fit.residual.fitted = 0;
    for (const PortFit& port : fit.ports) fit.residual.fitted += port.freedom();
    if (jumped || new_delays) {
      rough = true;
      continue;
    }

    const auto [error, signal] = expected_energies(observation, fit);
    if (beside && pass == 0) {
      if (std::exchange(rough, false)) continue;
      if (error < tuning::kGoodEnough * signal && !again) break;
      continue;
    }
    const double step = energy(std::move(before) - fit.residual.signal);
    if (!rough && !again && step < tuning::kSettled * error) break;
    // A first step from white noise is large even if it goes all the way, which a diffuse part's never does.
    const bool diffuse =
        std::ranges::any_of(fit.ports, [](const PortFit& port) { return port.diffuse.freedom > 0; });
    rough = rough && step > (diffuse ? error : std::max(error, tuning::kMismatch * signal));
  }
  for (std::size_t p = 0; p < priors.size(); ++p)
    fit.ports[p].unmodelled = unmodelled_power(observation, priors[p], fit.ports[p], fit.wideband.shape);
  return fit;
}

}  // namespace ckmap
