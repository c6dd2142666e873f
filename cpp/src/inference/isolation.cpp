#include "inference/isolation.hpp"

#include <numeric>

#include "linalg/values.hpp"

namespace ckmap {
namespace {

// The signal that would have the same score under the mean of the blocks' precisions.
Matrix as_if_wideband(const Disturbance& disturbance, const Matrix& signal) {
  const std::vector<float> precisions = disturbance.precisions();
  std::vector<float> weights(disturbance.directions.rows());
  float total = 0;
  for (const Block& block : disturbance.blocks) {
    const float own = std::accumulate(precisions.begin() + block.first, precisions.begin() + block.end, 0.0f);
    std::fill_n(weights.begin() + block.first_direction, block.directions, own);
    total += own;
  }
  Matrix suppressed;
  spatial_scatter(with_scaled_rows(roots_of(weights), disturbance.directions), suppressed);
  Whitener passband;
  passband.assume(plus_identity(1 + kLeastPassed, -1 / total * std::move(suppressed)));
  const Matrix to_antennas =
      adjoint(passband.matrix()) * lower_product(passband.matrix(), disturbance.shape.factor());
  // A block's directions take their share of whatever else is in its samples.
  return nulled(disturbance, signal) * (1 / (1 - disturbance.leverage) * evaluated(conjugated(to_antennas)));
}

}  // namespace

std::vector<IsolatedSignal> isolate(const Observation& observation, const SlotFit& fit, int index,
                                    bool by_block) {
  const PortFit& port = fit.ports[index];
  by_block &= !port.sources.empty();
  Matrix beside_paths = fit.residual.signal;
  if (!port.diffuse.channels.empty()) add_scaled(port.diffuse.transmission, 1, beside_paths);
  // By block, this is one Newton step from the paths, with the mean precision for the curvature.
  const Matrix signal = with_paths_of(
      observation, port, by_block ? as_if_wideband(fit.disturbance, beside_paths) : beside_paths);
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
