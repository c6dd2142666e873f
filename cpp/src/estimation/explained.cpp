// One explanation of a slot, for given choices, and its errors.
#include "estimation/port_view.hpp"
#include "estimation/verdict.hpp"

namespace ckmap {
namespace {

PortPrior prior_of(const Observation& observation, int port, const PortChoice& choice) {
  if (!choice.cell || !choice.cell->paths) return {};
  const double unit = observation.channel_unit(port);
  PortPrior prior{&*choice.cell->paths, choice.cell->power / unit / unit, choice.cell->diffuse_share,
                  choice.synchronize};
  if (choice.cell->context->radio) prior.broad_share = tuning::kBroadShareOfARadio;
  return prior;
}

std::optional<Residual> start_of(const Observation& observation, const PortChoice& choice) {
  if (choice.start.rows() == 0 || !is_alone(observation)) return {};
  const Transmission rough{observation.pilots[0], choice.start};
  return Residual{without(observation, {&rough, 1}, observation.received)};
}

}  // namespace

Explanation explained(const Observation& observation, std::vector<PortChoice> choices,
                      std::vector<PortPrior> priors) {
  for (int p = 0; p < observation.ports; ++p) priors[p] = prior_of(observation, p, choices[p]);
  SlotFit fit = fit_slot(observation, priors, start_of(observation, choices[0]));
  Explanation explanation{std::move(choices), std::move(priors), std::move(fit)};
  for (int p = 0; p < observation.ports; ++p) {
    Standing& standing = explanation.choices[p].standing;
    if (standing != Standing::proposed) continue;
    const Verdict verdict = judge(explanation, p);
    if (is_supported(explanation, p))
      standing = Standing::settled;
    else if (verdict == Verdict::fits || verdict == Verdict::faint)
      standing = Standing::guessed;
  }
  return explanation;
}

Explanation::Errors Explanation::errors_of(int p) const {
  const PortFit& port = fit.ports[p];
  if (!choices[p].cell || !choices[p].cell->self_fitted) {
    // More disturbance than was assumed adds nothing to the part of the error that the prior causes.
    const double share = port.sources.empty() ? 1 : port.sources.front().noise_share;
    return {std::lerp(1.0, fit.inflation, share), port.unmodelled};
  }
  const double unseen =
      tuning::kUnseenGains * port.path_error() / std::max(port.freedom() - port.diffuse.freedom, 1.0);
  return {fit.inflation * tuning::kSelfFittedCost, fit.inflation * unseen};
}

}  // namespace ckmap
