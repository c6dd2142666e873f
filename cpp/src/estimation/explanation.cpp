#include "estimation/explanation.hpp"

#include <cmath>
#include <stdexcept>

#include "estimation/collision.hpp"
#include "estimation/self_fit.hpp"
#include "inference/evidence.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

using namespace slot_flag;

PortPrior prior_of(const Observation& observation, int port, const PortChoice& choice) {
  if (!choice.cell || !choice.cell->paths) return {};
  const double unit = observation.channel_unit(port);
  return {&*choice.cell->paths, choice.cell->power / unit / unit, choice.cell->diffuse_share,
          choice.synchronize};
}

// `priors` gives the interferers'.
Explanation explained(const Observation& observation, std::vector<PortChoice> choices,
                      std::vector<PortPrior> priors) {
  for (int p = 0; p < observation.ports; ++p) priors[p] = prior_of(observation, p, choices[p]);
  SlotFit fit = fit_slot(observation, priors);
  const double inflation = error_inflation(observation, priors, fit);
  return {std::move(choices), std::move(priors), std::move(fit), inflation};
}

double error_of(const Explanation& explanation, int p) {
  const auto [inflation, unmodelled] = explanation.errors_of(p);
  return inflation * explanation.fit.ports[p].path_error() + explanation.fit.ports[p].diffuse_error() +
         unmodelled;
}

enum class Verdict {
  fits,
  faint,     // far weaker than the map says, and so near the disturbance that other paths could hide there
  absent,    // the same, and no evidence of it at all
  mismatch,  // the paths leave much of it
};

Verdict judge(const Explanation& explanation, int p) {
  const PortPrior& prior = explanation.priors[p];
  const PortFit& port = explanation.fit.ports[p];
  if (port.modes.empty()) return Verdict::fits;
  if (!prior.paths) return Verdict::mismatch;
  const double power = port.power, left = port.diffuse_power;
  if (left > tolerated_share(prior.diffuse_share) * power && left > port.diffuse_error())
    return Verdict::mismatch;
  // A few antennas or subcarriers cannot refute a power, but they can favour no channel at all.
  if (port.evidence() < -tuning::kDecisive / 2 && port.diffuse.channels.empty()) return Verdict::absent;
  if (!port.hypothesis.power_refuted || port.hypothesis.power > prior.power) return Verdict::fits;
  if (port.evidence() < 2 * tuning::kDecisive * explanation.inflation) return Verdict::absent;
  return error_of(explanation, p) > tuning::kMismatch * power ? Verdict::faint : Verdict::fits;
}

// Proposes another choice for each port that is in doubt, and keeps those that `accept` prefers.
template <class Propose, class Accept>
void reconsider(const Observation& observation, Explanation& present, Propose propose, Accept accept) {
  std::vector<PortChoice> choices = present.choices;
  std::vector<int> changed;
  for (int p = 0; p < observation.ports; ++p) {
    const bool settled = present.choices[p].flags & (kNeighbourCell | kUnsynchronized);
    if (settled || judge(present, p) == Verdict::fits) continue;
    if (std::optional<PortChoice> other = propose(p)) choices[p] = std::move(*other), changed.push_back(p);
  }
  if (changed.empty()) return;

  Explanation trial = explained(observation, choices, present.priors);
  std::size_t refused = 0;
  for (const int p : changed)
    if (!accept(trial, p)) choices[p] = present.choices[p], ++refused;
  if (refused == 0)
    present = std::move(trial);
  else if (refused < changed.size())
    present = explained(observation, std::move(choices), present.priors);
}

// By the evidence of its paths alone, at the power that the port has shown.
std::shared_ptr<const PreparedCell> likeliest_cell(
    const Observation& observation, const SlotFit& fit, int p,
    std::span<const std::shared_ptr<const PreparedCell>> cells) {
  const PortFit& port = fit.ports[p];
  const Matrix signal = with_all_of(observation, port, fit.residual.signal);
  const auto power = static_cast<float>(port.power + port.path_error() + port.diffuse_error());
  std::shared_ptr<const PreparedCell> best;
  double highest = -INFINITY;
  for (const auto& cell : cells) {
    if (!cell || &cell->context->band != observation.band)
      throw std::invalid_argument("cell: expected one that this estimator prepared");
    if (!cell->paths) continue;
    std::vector<Source> sources;
    for (const Pilots& pilots : port.modes) sources.push_back({pilots, &*cell->paths, power});
    const double evidence = solve(observation, signal, sources, fit.wideband, false).log_evidence;
    if (evidence > highest) best = cell, highest = evidence;
  }
  return best;
}

// The estimate stands out from its own error, as it does not with a prior that merely cannot be refuted.
bool is_supported(const Explanation& explanation, int p) {
  return judge(explanation, p) == Verdict::fits &&
         explanation.fit.ports[p].evidence() > 2 * tuning::kDecisive * explanation.inflation;
}

}  // namespace

Explanation::Errors Explanation::errors_of(int p) const {
  const PortFit& port = fit.ports[p];
  if (!choices[p].cell || !choices[p].cell->self_fitted) return {inflation, port.unmodelled};
  const double unseen =
      tuning::kUnseenGains * port.path_error() / std::max(port.freedom() - port.diffuse.freedom, 1.0);
  return {inflation * tuning::kSelfFittedCost, inflation * unseen};
}

Explanation explain(const std::shared_ptr<const Estimator::Context>& context, Observation& observation,
                    const PortCells& cells) {
  const bool synchronize = context->settings.synchronize;
  std::vector<PortChoice> choices;
  for (const PreparedCell* cell : cells.reported) choices.push_back({cell, {}, synchronize});
  Explanation best = explained(observation, choices, std::vector<PortPrior>(observation.pilots.size()));
  const auto cause = [&](int p) { return cells.reported[p] ? kMapMismatch : kUnmapped; };

  for (int p = 0; p < observation.ports; ++p) {
    std::vector<double> delays = delays_of_shifted_copy(observation, best.priors[p], best.fit.ports[p]);
    if (!delays.empty()) {
      observation.pilots.push_back(Pilots(best.fit.ports[p].pilots));
      best.priors.push_back({.expected_delays = std::move(delays)});
    }
    if (best.priors.size() > best.fit.ports.size() ||
        collides_with_listed(observation, best.priors[p], best.fit, p))
      best.choices[p].flags |= kPilotCollision;
    if (best.priors.size() > best.fit.ports.size()) best = explained(observation, best.choices, best.priors);
  }

  const auto in_another_cell = [&](int p) -> std::optional<PortChoice> {
    if (!cells.alternatives) return {};
    const auto cell = likeliest_cell(observation, best.fit, p, cells.alternatives(p));
    if (!cell) return {};
    return PortChoice{cell.get(), cell, synchronize, static_cast<std::uint8_t>(cause(p) | kNeighbourCell)};
  };
  reconsider(observation, best, in_another_cell, is_supported);

  // Another cell's paths can fit by chance once shifted, so a port that needs the shift stays a mismatch.
  const auto at_another_time = [&](int p) -> std::optional<PortChoice> {
    if (synchronize || !best.priors[p].paths) return {};
    return PortChoice{best.choices[p].cell, {}, true, kMapMismatch | kUnsynchronized};
  };
  reconsider(observation, best, at_another_time, [&](const Explanation& trial, int p) {
    return trial.fit.ports[p].hypothesis.offset && is_supported(trial, p) &&
           judge(best, p) != Verdict::faint &&
           trial.fit.ports[p].power + error_of(trial, p) > (1 - tuning::kMismatch) * best.fit.ports[p].power;
  });

  const auto without_map = [&](int p) -> std::optional<PortChoice> {
    const auto cell = fit_own_cell(context, observation, best.fit, p);
    if (!cell->paths) return {};
    return PortChoice{cell.get(), cell, false,
                      static_cast<std::uint8_t>(cause(p) | (best.choices[p].flags & kPilotCollision))};
  };
  reconsider(observation, best, without_map, [&](const Explanation& trial, int p) {
    if (!best.priors[p].paths) return true;
    // A map that is only partly outdated can still beat starting afresh.
    if (judge(best, p) == Verdict::mismatch) return error_of(trial, p) < error_of(best, p);
    return trial.fit.ports[p].power > 2 * best.fit.ports[p].power;
  });

  for (int p = 0; p < observation.ports; ++p) {
    std::uint8_t& flags = best.choices[p].flags;
    const Verdict verdict = judge(best, p);
    const PortFit& port = best.fit.ports[p];
    const bool unheard = !best.priors[p].paths && !(port.power > 2 * port.diffuse_error());
    if (!cells.reported[p] || verdict == Verdict::mismatch || verdict == Verdict::absent) flags |= cause(p);
    if (verdict == Verdict::absent || unheard || port.modes.empty()) flags |= kNoSignal;
    if (best.fit.disturbance.live_antennas < observation.antennas()) flags |= kDeadAntenna;
  }
  return best;
}

}  // namespace ckmap
