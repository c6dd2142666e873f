#include "inference/averaging.hpp"

#include <numeric>

#include "linalg/values.hpp"

namespace ckmap {

Averaged averaged(const Disturbance& by_block, const Matrix& signal, float depth) {
  const std::vector<float> precisions = by_block.precisions();
  Disturbance plain{
      {}, by_block.dead, by_block.live_antennas, by_block.weights, by_block.blocks, Matrix(0, signal.cols())};
  std::vector<float> weights(by_block.directions.rows());
  float total = 0;
  for (Block& block : plain.blocks) {
    const float own = std::accumulate(precisions.begin() + block.first, precisions.begin() + block.end, 0.0f);
    std::fill_n(weights.begin() + block.first_direction, block.directions, own);
    total += own;
    block = {block.first, block.end, block.level};
  }
  Matrix suppressed;
  spatial_scatter(with_scaled_rows(roots_of(weights), by_block.directions), suppressed);
  Whitener passband;
  passband.assume(plus_identity(1 + kLeastPassed, -depth / total * std::move(suppressed)));

  const Matrix root = lower_product(passband.matrix(), by_block.shape.factor());
  const Matrix covariance = gram_of(root);
  const auto rounding = static_cast<float>(kLeastPassed * trace_of(covariance) / covariance.rows());
  plain.shape.assume(plus_identity(rounding, covariance), by_block.dead);
  return {std::move(plain),
          nulled(by_block, signal) * evaluated(conjugated(adjoint(passband.matrix()) * root))};
}

}  // namespace ckmap
