#include "estimation/verdict.hpp"

#include "inference/evidence.hpp"

namespace ckmap {

bool stands_out(const Explanation& explanation, int p) {
  return explanation.fit.ports[p].evidence() > 2 * tuning::kDecisive * explanation.fit.inflation;
}

double error_of(const Explanation& explanation, int p) {
  const auto [inflation, unmodelled] = explanation.errors_of(p);
  return inflation * explanation.fit.ports[p].path_error() + explanation.fit.ports[p].diffuse_error() +
         unmodelled;
}

Verdict judge(const Explanation& explanation, int p) {
  const PortPrior& prior = explanation.priors[p];
  const PortFit& port = explanation.fit.ports[p];
  if (port.modes.empty()) return Verdict::fits;
  if (!prior.paths) return Verdict::mismatch;
  const double power = port.power, left = port.diffuse_power;
  if (left > tolerated_share(prior.diffuse_share) * power && left > port.diffuse_error())
    return Verdict::mismatch;
  if (explanation.choices[p].standing == Standing::guessed)
    return Verdict::fits;  // the search allowed for it
  // A few antennas or subcarriers cannot refute a power, but they can favour no channel at all.
  if (port.evidence() < -tuning::kDecisive / 2 && port.diffuse.channels.empty()) return Verdict::absent;
  if (!port.hypothesis.power_refuted || port.hypothesis.power > prior.power) return Verdict::fits;
  if (!stands_out(explanation, p)) return Verdict::absent;
  return error_of(explanation, p) > tuning::kMismatch * power ? Verdict::faint : Verdict::fits;
}

bool is_supported(const Explanation& explanation, int p) {
  return explanation.choices[p].standing != Standing::guessed && judge(explanation, p) == Verdict::fits &&
         stands_out(explanation, p);
}

std::uint8_t cause_of(const PortCells& cells, int p) {
  return cells.reported[p] ? slot_flag::kMapMismatch : slot_flag::kUnmapped;
}

Explanation concluded(const Observation& observation, const PortCells& cells, Explanation explanation) {
  for (int p = 0; p < observation.ports; ++p) {
    PortChoice& choice = explanation.choices[p];
    const PortFit& port = explanation.fit.ports[p];
    const Verdict verdict = judge(explanation, p);
    const bool unheard = !explanation.priors[p].paths && !(port.power > 2 * port.diffuse_error());
    const bool refuted = verdict == Verdict::mismatch || verdict == Verdict::absent;
    if (choice.standing == Standing::guessed) choice.flags &= ~slot_flag::kNeighbourCell;
    if (refuted || choice.standing == Standing::guessed || !choice.cell) choice.flags |= cause_of(cells, p);
    if (verdict == Verdict::absent || unheard || port.modes.empty()) choice.flags |= slot_flag::kNoSignal;
    if (verdict != Verdict::fits || choice.flags & slot_flag::kNoSignal) choice.position = {};
    if (explanation.fit.disturbance.live_antennas < observation.antennas())
      choice.flags |= slot_flag::kDeadAntenna;
  }
  return explanation;
}

}  // namespace ckmap
