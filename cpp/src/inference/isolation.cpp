#include "inference/isolation.hpp"

#include "inference/averaging.hpp"
#include "linalg/values.hpp"

namespace ckmap {

std::vector<IsolatedSignal> isolate(const Observation& observation, const SlotFit& fit, int index,
                                    bool by_block) {
  const PortFit& port = fit.ports[index];
  by_block &= !port.sources.empty();
  // On a wide band, a copy of the residual costs as much as a step of the arithmetic.
  Matrix changed;
  const auto signal = [&]() -> const Matrix& { return changed.rows() ? changed : fit.residual.signal; };
  if (!port.diffuse.channels.empty()) changed = with_diffuse_of(port, signal());
  // A block's directions take their share of whatever else is in its samples, which is given back.
  if (by_block)
    changed = nulled(fit.disturbance, signal()) *
              (1 / (1 - fit.disturbance.leverage) * averaging_of(fit.disturbance, 1).mixing);
  if (!port.path_channels.empty())
    changed = with_paths_of(observation, port, changed.rows() ? std::move(changed) : Matrix(signal()));
  const std::vector<float> precisions = (by_block ? fit.disturbance : fit.wideband).precisions();

  PortFit runs;
  assume(observation, observation.pilots[index], first_hypothesis(observation, observation.pilots[index], {}),
         runs);
  std::vector<IsolatedSignal> result;
  for (const Pilots& pilots : runs.modes) {
    IsolatedSignal& own =
        result.emplace_back(IsolatedSignal{matched(observation, weighted(pilots, precisions), signal()), {}});
    for (const Complex product : pilot_products(observation, pilots, pilots, precisions))
      own.weights.push_back(product.real());
  }
  return result;
}

}  // namespace ckmap
