#include "estimation/explanation.hpp"

#include <cmath>

#include "estimation/cell_posterior.hpp"
#include "estimation/collision.hpp"
#include "estimation/search_tuning.hpp"
#include "estimation/self_fit.hpp"
#include "estimation/signature.hpp"
#include "inference/evidence.hpp"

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

// Proposes another choice for each port that is not settled, and keeps those that `accept` prefers.
template <class Propose, class Accept>
void reconsider(const Observation& observation, Explanation& present, Propose propose, Accept accept) {
  std::vector<PortChoice> choices = present.choices;
  std::vector<int> changed;
  for (int p = 0; p < observation.ports; ++p) {
    if (present.choices[p].settled || present.fit.ports[p].modes.empty()) continue;
    std::optional<PortChoice> other = propose(p);
    if (!other) continue;
    other->settled = true;
    other->flags |= present.choices[p].flags & kPilotCollision;
    choices[p] = std::move(*other);
    changed.push_back(p);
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

// The estimate stands out from its own error, as it does not with a prior that merely cannot be refuted.
bool is_supported(const Explanation& explanation, int p) {
  return !explanation.choices[p].guessed && judge(explanation, p) == Verdict::fits &&
         explanation.fit.ports[p].evidence() > 2 * tuning::kDecisive * explanation.inflation;
}

// An exact fix names one cell. Without fixes, the caller has named it.
bool is_exact(const PortCells& cells, int p) {
  return cells.fixes.empty() || (cells.fixes[p].known() && 2 * cells.fixes[p].error_m < cells.cell_size_m);
}

PortChoice first_choice(const PortCells& cells, int p, bool synchronize) {
  if (!is_exact(cells, p)) return {nullptr, {}, synchronize};
  return {cells.reported[p], {}, synchronize, 0, cells.fixes.empty() ? Fix() : cells.fixes[p]};
}

std::uint8_t cause_of(const PortCells& cells, int p) { return cells.reported[p] ? kMapMismatch : kUnmapped; }

enum class Reach { around_fix, anywhere };

// The posterior over cells. `doubted` says that the fix's own cell, if there is one, does not serve.
std::optional<PortChoice> search(const std::shared_ptr<const Estimator::Context>& context,
                                 const Observation& observation, const PortCells& cells, int p,
                                 const PortView& view, Reach reach, bool doubted) {
  const std::vector<float> signature =
      reach == Reach::anywhere ? signature_of(cells.layout, observation, view) : std::vector<float>();
  const CellPosterior found = weigh_cells(context, observation, view, cells.candidates(p, signature),
                                          cells.fixes[p], cells.cell_size_m);
  if (!found.cell) return {};
  std::uint8_t flags = found.overrules_fix ? cause_of(cells, p) : 0;
  if (is_exact(cells, p) && doubted) flags = cause_of(cells, p) | (found.beside_fix ? kNeighbourCell : 0);
  // Among many cells, some fit what the nulls leave of an interferer by chance.
  const bool guessed = reach == Reach::anywhere && found.evidence < 2 * tuning::kDecisive;
  return PortChoice{found.cell.get(), found.cell, context->settings.synchronize, flags, found.position, true,
                    guessed};
}

// A lone port without a cell is searched before any fit, since one without paths is the dearest.
Explanation first_explanation(const std::shared_ptr<const Estimator::Context>& context,
                              const Observation& observation, const PortCells& cells) {
  std::vector<PortChoice> choices;
  for (int p = 0; p < observation.ports; ++p)
    choices.push_back(first_choice(cells, p, context->settings.synchronize));
  const std::vector<PortPrior> priors(observation.pilots.size());
  if (!choices[0].cell && cells.candidates && is_alone(observation)) {
    const Reach reach = is_exact(cells, 0) ? Reach::around_fix : Reach::anywhere;
    if (const auto found = search(context, observation, cells, 0, glance_at(observation), reach, true)) {
      Explanation trial = explained(observation, {*found}, priors);
      if (is_supported(trial, 0)) return trial;
    }
  }
  return explained(observation, std::move(choices), priors);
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
  Explanation best = first_explanation(context, observation, cells);
  const auto cause = [&](int p) { return cause_of(cells, p); };
  const auto in_doubt = [&](int p) { return best.choices[p].guessed || judge(best, p) != Verdict::fits; };
  // A port that hides behind an interferer supports no cell, and shows no paths of its own either. The
  // likeliest cells are then a better prior than none, but no place is named.
  const auto search_with = [&](auto propose) {
    reconsider(observation, best, propose, [&](const Explanation& trial, int p) {
      if (is_supported(trial, p)) return true;
      return !best.priors[p].paths && judge(trial, p) == Verdict::fits && trial.fit.ports[p].evidence() > 0;
    });
    for (int p = 0; p < observation.ports; ++p) {
      PortChoice& choice = best.choices[p];
      if (!choice.owner || !choice.settled || judge(best, p) != Verdict::fits || is_supported(best, p))
        continue;
      choice.guessed = true, choice.settled = false, choice.position = {};
      choice.flags = cause(p) | (choice.flags & kPilotCollision);
    }
  };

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

  const auto around_the_fix = [&](int p) -> std::optional<PortChoice> {
    if (!cells.candidates || !is_exact(cells, p)) return {};
    const int slots = cells.reported[p] ? cells.reported[p]->slots : 0;
    if (!in_doubt(p) && (slots == 0 || slots >= tuning::kWellSurveyed)) return {};
    return search(context, observation, cells, p, view_of(observation, best.fit, p), Reach::around_fix,
                  in_doubt(p));
  };
  search_with(around_the_fix);

  // Another cell's paths can fit by chance once shifted, so a port that needs the shift stays a mismatch.
  const auto at_another_time = [&](int p) -> std::optional<PortChoice> {
    if (synchronize || !best.priors[p].paths || judge(best, p) == Verdict::fits) return {};
    return PortChoice{best.choices[p].cell, best.choices[p].owner, true, kMapMismatch | kUnsynchronized,
                      best.choices[p].position};
  };
  reconsider(observation, best, at_another_time, [&](const Explanation& trial, int p) {
    return trial.fit.ports[p].hypothesis.offset && is_supported(trial, p) &&
           judge(best, p) != Verdict::faint &&
           trial.fit.ports[p].power + error_of(trial, p) > (1 - tuning::kMismatch) * best.fit.ports[p].power;
  });

  const auto anywhere = [&](int p) -> std::optional<PortChoice> {
    if (!cells.candidates || !in_doubt(p)) return {};
    return search(context, observation, cells, p, view_of(observation, best.fit, p), Reach::anywhere, true);
  };
  search_with(anywhere);

  const auto without_map = [&](int p) -> std::optional<PortChoice> {
    if (!in_doubt(p)) return {};
    const auto cell = fit_own_cell(context, observation, best.fit, p);
    if (!cell->paths) return {};
    return PortChoice{cell.get(), cell, false, cause(p)};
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
    const bool refuted = verdict == Verdict::mismatch || verdict == Verdict::absent;
    if (refuted || (!cells.reported[p] && !best.choices[p].settled)) flags |= cause(p);
    if (verdict == Verdict::absent || unheard || port.modes.empty()) flags |= kNoSignal;
    if (verdict != Verdict::fits || flags & kNoSignal) best.choices[p].position = {};
    if (best.fit.disturbance.live_antennas < observation.antennas()) flags |= kDeadAntenna;
  }
  return best;
}

}  // namespace ckmap
