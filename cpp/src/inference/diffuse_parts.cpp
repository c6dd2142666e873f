// When a port gets a diffuse part, and at which delays.
#include <cmath>
#include <utility>

#include "inference/echoes.hpp"
#include "inference/evidence.hpp"
#include "inference/steps.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

float expected_power(const PortPrior& prior, const PortFit& port) {
  return prior.assumed_share() * port.hypothesis.power;
}

// What the map expects is worth estimating once it exceeds the paths' own error.
bool is_due(const PortPrior& prior, const PortFit& port) {
  return !port.diffuse_prior.delay_roots.empty() ||
         (prior.paths && expected_power(prior, port) > port.path_error());
}

// Most segments of a wide band have the same shape and no echo of their own, and so the same root.
void renew_delay_roots(std::span<const Segment> segments, std::span<const std::size_t> stale,
                       const std::vector<Echo>& around_paths, PortFit& port) {
  std::vector<Matrix>& roots = port.diffuse_prior.delay_roots;
  roots.resize(segments.size());
  const auto model_of = [&](std::size_t g) {
    return *std::ranges::find_if(stale, [&](std::size_t other) {
      const Axis &ours = segments[g].axis, &theirs = segments[other].axis;
      return other == g || (port.echoes[g].empty() && port.echoes[other].empty() &&
                            ours.stride() == theirs.stride() && ours.positions() == theirs.positions());
    });
  };
  for_each_index(static_cast<int>(stale.size()), [&](int i) {
    const std::size_t g = stale[i];
    if (model_of(g) != g) return;
    std::vector<Echo> all = around_paths;
    all.insert(all.end(), port.echoes[g].begin(), port.echoes[g].end());
    roots[g] = delay_root(segments[g], all);
  });
  for (const std::size_t g : stale) roots[g] = roots[model_of(g)];
}

// Returns whether the diffuse part takes in new delays.
bool revise_diffuse_prior(const Observation& observation, const PortPrior& prior, const Sender& sender,
                          const std::vector<std::vector<Echo>>& found, PortFit& port) {
  const std::vector<Segment>& segments = observation.band->segments;
  const bool running = !port.diffuse_prior.delay_roots.empty();
  const bool seen = !std::ranges::all_of(found, &std::vector<Echo>::empty);
  if (!is_due(prior, port) && !seen) return false;

  bool changed = !running && seen;
  port.echoes.resize(segments.size());
  std::vector<std::size_t> stale;
  for (std::size_t g = 0; g < segments.size(); ++g) {
    std::vector<Echo>& echoes = port.echoes[g];
    const std::vector<Echo> before = echoes;
    const double reach = tuning::kDelayReach * delay_bin(segments[g]);
    const auto at_paths = [&](const Echo& echo) {
      return prior.paths && place(sender, segments[g], echo.delay).distance < reach;
    };
    // Until the part at the paths has been taken out, what lies beside them may be its sidelobes.
    const bool wait = !running && std::ranges::any_of(found[g], at_paths);
    for (const Echo& echo : found[g]) {
      const auto covers = [&](const Echo& known) { return 2 * std::abs(known.delay - echo.delay) < reach; };
      if (!wait && !at_paths(echo) && std::ranges::none_of(before, covers)) echoes.push_back(echo);
    }
    if (running && echoes.size() == before.size()) continue;
    changed |= running;
    stale.push_back(g);
  }
  renew_delay_roots(
      segments, stale,
      prior.paths ? echoes_around(*prior.paths, expected_power(prior, port)) : std::vector<Echo>(), port);

  if (!prior.paths)
    port.diffuse_prior.spatial = spatial_spread(port.diffuse.channels, observation.antennas());
  if (prior.paths && !running) port.diffuse_prior.spatial = spatial_spread(*prior.paths);
  // The paths' gains absorb the noise in the very directions where the diffuse part is strongest, which hides
  // a weak one. The map's own figure is therefore the least that is assumed.
  port.diffuse_prior.levels = {prior.diffuse_share > 0 ? 1 : tuning::kUnknownShare * tuning::kUnknownShare,
                               prior.paths ? prior.broad_share : 0};
  return changed;
}

// Most slots need no diffuse part, and a first look with some of the antennas shows it.
bool all_quiet(const Observation& observation, std::span<const PortPrior> priors,
               std::span<const Sender> senders, const SlotFit& fit) {
  const int antennas = std::max(observation.antennas() / 2, tuning::kFewestToLook);
  if (antennas >= fit.wideband.live_antennas) return false;
  for (std::size_t p = 0; p < priors.size(); ++p)
    if (!priors[p].paths || is_due(priors[p], fit.ports[p])) return false;
  Matrix white;
  fit.wideband.shape.apply(fit.residual.signal, white, antennas);
  return std::ranges::none_of(
      senders, [&](const Sender& sender) { return shows_echo(observation, white, fit.wideband, sender); });
}

// `averaging` is made when the first port needs it.
DiffusePosterior solve_again(const Observation& observation, const SlotFit& fit, const PortFit& port,
                             std::optional<Averaging>& averaging) {
  const DiffusePosterior& last = port.diffuse;
  const auto solved = [&](const Disturbance& disturbance, const Averaging* through) {
    return solve_diffuse(observation, fit.residual.signal, last, port.modes, port.diffuse_prior, disturbance,
                         through);
  };
  // A part that is new lay in the residual from which the blocks' directions were learned.
  if (last.channels.size() != port.modes.size() || fit.disturbance.directions.rows() == 0)
    return solved(fit.wideband, nullptr);
  // Being free in space, it cannot be told from an interferer in that one's direction. So the blocks gain it
  // far less than their mean precision says, and the band's error stands.
  if (!averaging) averaging.emplace(averaging_of(fit.disturbance, 0.5f));
  DiffusePosterior next = solved(averaging->disturbance, &*averaging);
  next.error_variances = last.error_variances;
  return next;
}

}  // namespace

bool solve_diffuse_parts(const Observation& observation, std::span<const PortPrior> priors, SlotFit& fit) {
  if (std::ranges::all_of(priors, &PortPrior::draft)) return false;
  std::vector<Sender> senders;
  for (std::size_t p = 0; p < priors.size(); ++p)
    senders.push_back({&fit.ports[p].pilots, fit.ports[p].modes,
                       priors[p].paths ? priors[p].paths->delays : priors[p].expected_delays});
  Matrix& residual = fit.residual.signal;
  if (all_quiet(observation, priors, senders, fit)) return false;
  const Matrix white = whitened(fit.wideband, residual);

  bool changed = false, levelled = false;
  std::optional<Averaging> averaging;
  for (int p = 0; p < std::ssize(priors); ++p) {
    PortFit& port = fit.ports[p];
    if (port.modes.empty()) continue;
    const bool insist = p < observation.ports && !priors[p].paths && port.echoes.empty();
    const auto found = find_echoes(observation, white, fit.wideband, senders, p, insist);
    const bool grown = revise_diffuse_prior(observation, priors[p], senders[p], found, port);
    if (port.diffuse_prior.delay_roots.empty()) continue;
    if (!std::exchange(levelled, true)) level_by_whitened_power(white, fit.wideband);
    DiffusePosterior next = solve_again(observation, fit, port, averaging);
    port.diffuse.add_to(1, residual);
    port.diffuse = std::move(next);
    port.measure();
    changed |= grown && port.diffuse_power > port.path_error();
    port.diffuse.add_to(-1, residual);
  }
  return changed;
}

}  // namespace ckmap
