#include "inference/fit.hpp"

#include <cmath>
#include <numeric>
#include <utility>

#include "inference/echoes.hpp"
#include "inference/evidence.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

bool has_paths(const PortPrior& prior, const PortFit& port) { return prior.paths && !port.modes.empty(); }

// All ports' paths together, in what the diffuse parts leave.
void solve_paths(const Observation& observation, std::span<const PortPrior> priors, bool with_errors,
                 SlotFit& fit) {
  Matrix& signal = fit.residual.signal = observation.received;
  std::vector<Source> sources;
  for (std::size_t p = 0; p < priors.size(); ++p) {
    const PortFit& port = fit.ports[p];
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
  }
}

// Returns whether the diffuse part takes in new delays.
bool revise_diffuse_prior(const Observation& observation, const PortPrior& prior, const Sender& sender,
                          const std::vector<std::vector<Echo>>& found, PortFit& port) {
  const std::vector<Segment>& segments = observation.band->segments;
  const bool running = !port.diffuse_prior.delay_roots.empty();
  const float expected_power =
      (prior.diffuse_share > 0 ? prior.diffuse_share : tuning::kUnknownShare) * port.hypothesis.power;
  // What the map expects is worth estimating once it exceeds the paths' own error.
  const bool expected = prior.paths && expected_power > port.path_error();
  const bool seen = !std::ranges::all_of(found, &std::vector<Echo>::empty);
  if (!running && !expected && !seen) return false;

  bool changed = !running && seen;
  port.echoes.resize(segments.size());
  port.diffuse_prior.delay_roots.resize(segments.size());
  for (std::size_t g = 0; g < segments.size(); ++g) {
    std::vector<Echo>& echoes = port.echoes[g];
    const std::vector<Echo> before = echoes;
    const double reach = tuning::kDelayReach * delay_bin(segments[g]);
    for (const Echo& echo : found[g]) {
      const auto covers = [&](const Echo& known) { return 2 * std::abs(known.delay - echo.delay) < reach; };
      const bool at_paths = prior.paths && place(sender, segments[g], echo.delay).distance < reach;
      if (!at_paths && std::ranges::none_of(before, covers)) echoes.push_back(echo);
    }
    if (running && echoes.size() == before.size()) continue;
    changed |= running;
    std::vector<Echo> all;
    if (prior.paths) all = echoes_around(*prior.paths, expected_power);
    all.insert(all.end(), echoes.begin(), echoes.end());
    port.diffuse_prior.delay_roots[g] = delay_root(segments[g], all);
  }

  if (!prior.paths)
    port.diffuse_prior.spatial = spatial_spread(port.diffuse.channels, observation.antennas());
  if (prior.paths && !running) port.diffuse_prior.spatial = spatial_spread(*prior.paths);
  // The paths' gains absorb the noise in the very directions where the diffuse part is strongest, which hides
  // a weak one. The map's own figure is therefore the least that is assumed.
  port.diffuse_prior.least_scale =
      prior.diffuse_share > 0 ? 1 : tuning::kUnknownShare * tuning::kUnknownShare;
  return changed;
}

// Each port's diffuse part in turn. Returns whether any took in new delays.
bool solve_diffuse_parts(const Observation& observation, std::span<const PortPrior> priors, SlotFit& fit) {
  std::vector<Sender> senders;
  for (std::size_t p = 0; p < priors.size(); ++p)
    senders.push_back({&fit.ports[p].pilots, fit.ports[p].modes,
                       priors[p].paths ? priors[p].paths->delays : priors[p].expected_delays});
  Matrix& residual = fit.residual.signal;
  const Matrix white = whitened(fit.wideband, residual);

  bool changed = false, levelled = false;
  for (int p = 0; p < std::ssize(priors); ++p) {
    PortFit& port = fit.ports[p];
    if (port.modes.empty()) continue;
    const bool insist = p < observation.ports && !priors[p].paths && port.echoes.empty();
    const auto found = find_echoes(observation, white, fit.wideband, senders, p, insist);
    changed |= revise_diffuse_prior(observation, priors[p], senders[p], found, port);
    if (port.diffuse_prior.delay_roots.empty()) continue;
    if (!std::exchange(levelled, true)) level_by_whitened_power(white, fit.wideband);
    // Being free in space, a diffuse part cannot be told from an interferer where that is nulled, so it gains
    // next to nothing from the blocks' directions.
    if (!port.diffuse.channels.empty()) add_scaled(port.diffuse.transmission, 1, residual);
    port.diffuse = solve_diffuse(observation, residual, port.modes, port.diffuse_prior, fit.wideband);
    add_scaled(port.diffuse.transmission, -1, residual);
  }
  for (PortFit& port : fit.ports) port.measure();
  return changed;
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
std::optional<Disturbance> disturbance_beside(const Observation& observation,
                                              std::span<const PortPrior> priors) {
  const Band& band = *observation.band;
  if (priors.size() > 1 || !priors[0].paths || priors[0].synchronize || observation.times.size() > 1 ||
      observation.elements() < band.size() || 2 * priors[0].paths->delay_factor.dimension() > band.size())
    return {};
  const Pilots& pilots = observation.pilots[0];
  const float power = std::norm(pilots[0]);
  const auto differs = [&](Complex pilot) {
    return std::abs(std::norm(pilot) - power) > kLeastPassed * power;
  };
  if (std::ranges::any_of(pilots, differs)) return {};

  Residual beside{matched(observation, weighted(pilots, std::vector(pilots.size(), 1 / std::sqrt(power))),
                          observation.received),
                  1.0 * priors[0].paths->delay_factor.dimension() * observation.antennas()};
  priors[0].paths->delay_factor.remove_span(beside.signal);
  Disturbance disturbance = wideband_disturbance(observation, beside, observation.dead);
  if (std::ranges::min(disturbance.weights) < 1) return {};  // a spur has been smeared over its tile
  return disturbance;
}

// Under white noise, interference passes for paths, so timing is not yet searched.
std::vector<PortPrior> opening_priors(std::span<const PortPrior> priors) {
  std::vector<PortPrior> opening(priors.begin(), priors.end());
  for (PortPrior& prior : opening) {
    if (prior.strongest) prior.paths = prior.strongest;
    prior.synchronize = false;
  }
  return opening;
}

// The energy that the estimates' errors are expected to leave in the residual, and that of the ports'
// estimates.
struct Energies {
  double error = 0, signal = 0;
};

Energies expected_energies(const Observation& observation, const SlotFit& fit) {
  Energies total;
  for (const PortFit& port : fit.ports) {
    double sent = 0;
    for (const Complex pilot : port.pilots) sent += std::norm(pilot);
    total.error += sent * observation.antennas() * (port.path_error() + port.diffuse_error());
    total.signal += sent * observation.antennas() * port.power;
  }
  return total;
}

}  // namespace

SlotFit fit_slot(const Observation& observation, std::span<const PortPrior> whole_priors) {
  const int ports = static_cast<int>(whole_priors.size());
  const std::vector<PortPrior> opening = opening_priors(whole_priors);
  const std::optional<Disturbance> beside = disturbance_beside(observation, whole_priors);
  SlotFit fit{std::vector<PortFit>(ports), {}, beside ? *beside : white_disturbance(observation), {}};
  std::vector<Hypothesis> hypotheses;
  for (int p = 0; p < ports; ++p)
    hypotheses.push_back(first_hypothesis(observation, observation.pilots[p], whole_priors[p]));
  std::vector<bool> dead = observation.dead;

  // While the residual is rough it holds some of the ports themselves, which a block would take for
  // interference.
  bool rough = false;
  for (int pass = 0, block_passes = 0; pass < tuning::kMostPasses; ++pass) {
    const std::span<const PortPrior> priors = pass > 0 ? whole_priors : opening;
    const bool by_block = pass > 0 && !rough;
    if (pass > 0) {
      fit.wideband = pass == 1 && by_block ? std::move(fit.disturbance)
                                           : wideband_disturbance(observation, fit.residual, dead);
      const int block = block_passes > 0 ? tuning::kBlockElements / 2 : tuning::kBlockElements;
      fit.disturbance =
          by_block ? block_disturbance(observation, fit.residual, fit.wideband, block) : fit.wideband;
      block_passes += by_block;
    }
    Matrix before = std::move(fit.residual.signal);
    for (int p = 0; p < ports; ++p) assume(observation, observation.pilots[p], hypotheses[p], fit.ports[p]);
    solve_paths(observation, priors, pass > 0, fit);

    bool jumped = pass > 0 && mark_deaf_antennas(observation, fit, dead), again = false;
    for (int p = 0; p < ports; ++p) {
      if (!has_paths(priors[p], fit.ports[p])) continue;
      Revision revision = revise(observation, priors[p], fit.ports[p], fit.disturbance, fit.residual.signal);
      hypotheses[p] = std::move(revision.hypothesis);
      jumped |= revision.jumped;
      again |= revision.matters;
    }
    if (pass == 0) {
      rough = jumped || !beside;
    } else if (jumped && 2 * pass < tuning::kMostPasses) {
      for (PortFit& port : fit.ports) port.echoes = {}, port.diffuse_prior = {}, port.diffuse = {};
      rough = true;
    } else {
      const bool new_delays = solve_diffuse_parts(observation, priors, fit);
      const auto [error, signal] = expected_energies(observation, fit);
      const double step = energy(std::move(before) - fit.residual.signal);
      const bool good_enough = error < tuning::kGoodEnough * signal;
      const double tolerated = good_enough ? error / tuning::kSettled : error * tuning::kSettled;
      if (by_block && !new_delays && !again && step < tolerated) break;
      const bool diffuse =
          std::ranges::any_of(fit.ports, [](const PortFit& port) { return port.diffuse.freedom > 0; });
      // A first step from white noise is large even if it goes all the way, which a diffuse part's never
      // does.
      rough = new_delays || (rough && step > (diffuse ? error : std::max(error, tuning::kMismatch * signal)));
    }
    fit.residual.fitted = 0;
    for (const PortFit& port : fit.ports) fit.residual.fitted += port.freedom();
  }
  return fit;
}

// The variance of the scores in some of the paths' directions, over what the disturbance predicts for it. A
// block's own samples come out too small by its leverage.
double error_inflation(const Observation& observation, std::span<const PortPrior> priors,
                       const SlotFit& fit) {
  constexpr int kProbes = 8, kElements = 48;  // enough for a few tenths of a decibel
  const Disturbance& disturbance = fit.disturbance;
  std::vector<const PathSet*> sets;
  for (const PortPrior& prior : priors)
    if (prior.paths) sets.push_back(prior.paths);
  if (sets.empty()) return 1;
  Matrix probes(kProbes, observation.antennas());
  for (int i = 0; i < kProbes; ++i) {
    const PathSet& paths = *sets[i % sets.size()];
    probes.set_row(i, paths.steering_rows, i * paths.columns() / kProbes);
  }
  const Matrix beams = evaluated(adjoint(whitened(disturbance, probes)));

  const std::vector<float> precisions = disturbance.precisions();
  const std::vector<float> lost = energies_by_row(disturbance.directions * beams);
  const double open = energy(beams);
  const int skip = std::max(observation.elements() / kElements, 1);
  Matrix samples;
  samples.reshape((observation.elements() + skip - 1) / skip, observation.antennas());
  for (int i = 0; i < samples.rows(); ++i) samples.set_row(i, fit.residual.signal, i * skip);
  samples = whitened(disturbance, samples);

  std::vector<float> weights;
  double predicted = 0;
  for (const Block& block : disturbance.blocks) {
    const int first = (block.first + skip - 1) / skip, end = (block.end + skip - 1) / skip;
    project_out(disturbance.directions, block.first_direction, block.directions, samples, first, end);
    const double passed =
        open - std::accumulate(lost.begin() + block.first_direction,
                               lost.begin() + block.first_direction + block.directions, 0.0);
    for (int i = first; i < end; ++i)
      weights.push_back(precisions[i * skip]), predicted += weights.back() * passed;
  }
  const double observed = energy(with_scaled_rows(weights, samples * beams));
  return predicted > 0 ? std::max(observed / predicted / std::pow(1 - disturbance.leverage, 2), 1.0) : 1;
}

}  // namespace ckmap
