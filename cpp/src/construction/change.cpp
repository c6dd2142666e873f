#include "construction/change.hpp"

#include <cmath>

#include "fitting/slot_timing.hpp"
#include "fitting/slot_weights.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

// The log-evidence of paths, less what it costs to say where they are.
double evidence_of(const Scene& scene, std::span<const Panel> panels, const PathSet& paths) {
  return evaluate(scene, panels, paths).likelihood - scene.convincing_evidence() * paths.size();
}

}  // namespace

double unexplained_share(const Scene& scene, const PathFit& fit) {
  double left = 0, fitted = 0;
  for (const Panel& panel : fit.recorded()) {
    Matrix explained = panel.snapshots[0];
    add_scaled(panel.residual, -1, explained);
    left += panel.precision() * panel.unexplained * scene.coverages[panel.coverage].pilots *
            scene.array.panel_size();
    fitted += panel.precision() * energy(explained);
  }
  return left > 0 ? left / (left + fitted) : 0;
}

bool is_surprising(const Scene& scene, const PathFit& fit, double expected_error) {
  return unexplained_share(scene, fit) > std::min(kSurprise * expected_error, 0.5);
}

bool differs_by_timing(const Scene& scene, PathFit fit, double expected_error, double range) {
  synchronize(scene, fit.panels, fit.paths, range);
  reweight(scene, fit.panels, fit.paths);
  const auto [earliest, latest] = std::ranges::minmax_element(fit.panels, {}, &Panel::offset);
  const bool shared = std::ssize(scene.survey.sightings) >= kWitnesses &&
                      latest->offset - earliest->offset < std::abs(latest->offset + earliest->offset) / 4;
  return !shared && !is_surprising(scene, fit, expected_error);
}

std::optional<PathFit> fit_after_change(const Scene& scene, const PathFit& joint, const PathSet& old,
                                        int limit) {
  if (joint.panels.back().count < static_cast<float>((kWitnesses - 1) * scene.array.polarizations))
    return std::nullopt;
  PathFit apart = joint;
  apart.panels.pop_back();
  for (int step = 0; step < kStepsPerRound; ++step)
    apart.paths.powers = evaluate(scene, apart.panels, apart.paths).powers();
  apart.paths = pruned(scene, apart.panels, std::move(apart.paths), limit);
  refine(scene, apart, kStepsPerRound);
  const double together = evidence_of(scene, joint.panels, joint.paths);
  const double separately = evidence_of(scene, apart.panels, apart.paths) +
                            evidence_of(scene, std::span(joint.panels).last(1), old);
  if (separately < together + kConvincing) return std::nullopt;
  return apart;
}

}  // namespace ckmap::fitting
