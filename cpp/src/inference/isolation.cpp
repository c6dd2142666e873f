#include "inference/isolation.hpp"

#include "inference/averaging.hpp"
#include "linalg/values.hpp"

namespace ckmap {

std::vector<IsolatedSignal> isolate(const Observation& observation, const SlotFit& fit, int index,
                                    bool by_block) {
  const PortFit& port = fit.ports[index];
  by_block &= !port.sources.empty();
  Matrix beside_paths = with_diffuse_of(port, fit.residual.signal);
  // A block's directions take their share of whatever else is in its samples, which is given back.
  if (by_block)
    beside_paths = nulled(fit.disturbance, beside_paths) *
                   (1 / (1 - fit.disturbance.leverage) * averaging_of(fit.disturbance, 1).mixing);
  const Matrix signal = with_paths_of(observation, port, std::move(beside_paths));
  const std::vector<float> precisions = (by_block ? fit.disturbance : fit.wideband).precisions();

  PortFit runs;
  assume(observation, observation.pilots[index], first_hypothesis(observation, observation.pilots[index], {}),
         runs);
  std::vector<IsolatedSignal> result;
  for (const Pilots& pilots : runs.modes) {
    IsolatedSignal& own =
        result.emplace_back(IsolatedSignal{matched(observation, weighted(pilots, precisions), signal), {}});
    for (const Complex product : pilot_products(observation, pilots, pilots, precisions))
      own.weights.push_back(product.real());
  }
  return result;
}

}  // namespace ckmap
