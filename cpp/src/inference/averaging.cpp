#include "inference/averaging.hpp"

#include <numeric>

#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {

Averaging averaging_of(const Disturbance& by_block, float depth) {
  const std::vector<float> precisions = by_block.precisions();
  Disturbance plain{{},
                    by_block.dead,
                    by_block.live_antennas,
                    by_block.weights,
                    by_block.blocks,
                    Matrix(0, by_block.directions.cols())};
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
  return {by_block, std::move(plain), evaluated(conjugated(adjoint(passband.matrix()) * root))};
}

Matrix averaged(const Observation& observation, const Averaging& averaging, const Matrix& sums,
                std::span<const int> rows) {
  const Disturbance& by_block = averaging.by_block;
  Matrix white = whitened(by_block, sums);
  for (int first = 0, end = 0; first < white.rows(); first = end) {
    const Block& block =
        *std::ranges::upper_bound(by_block.blocks, observation.starts[rows[first]], {}, &Block::end);
    while (end < white.rows() && observation.starts[rows[end]] < block.end) ++end;
    project_out(by_block.directions, block.first_direction, block.directions, white, first, end);
  }
  return white * averaging.mixing;
}

}  // namespace ckmap
