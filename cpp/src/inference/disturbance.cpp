#include "inference/disturbance.hpp"

#include <cmath>
#include <numeric>

#include "inference/evidence.hpp"
#include "inference/interference_span.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// An element is a spur if it is decisively louder than its neighbours, even as the loudest of all elements,
// and even with one antenna or one interferer, where energies are exponential. It then counts as they do.
std::vector<float> spur_weights(const std::vector<float>& energies) {
  const int count = static_cast<int>(energies.size()), width = std::min(2 * kResourceBlock, count);
  const auto chance = static_cast<float>((tuning::kDecisive + std::log(count)) / std::log(2));
  std::vector<float> weights(count, 1);
  for (int first = 0; first < count; first += kResourceBlock) {
    const int end = std::min(first + kResourceBlock, count);
    const auto near = energies.begin() + std::clamp(first - kResourceBlock / 2, 0, count - width);
    if (*std::max_element(&energies[first], &energies[end - 1] + 1) <=
        chance * *std::min_element(near, near + width))
      continue;
    // Half of the neighbours may lie in a quiet block, so the typical one is taken from the louder half.
    const float typical = quantile({near, near + width}, 0.6);
    for (int r = first; r < end; ++r)
      if (energies[r] > chance * typical && typical > 0) weights[r] = typical / energies[r];
  }
  return weights;
}

// Returns the power of an entry of the signal, as weighted.
float level_blocks(const std::vector<float>& energies, int antennas, float least, Disturbance& disturbance) {
  std::vector<float> powers;
  for (const Block& block : disturbance.blocks) {
    const float total = std::inner_product(energies.begin() + block.first, energies.begin() + block.end,
                                           disturbance.weights.begin() + block.first, 0.0f);
    powers.push_back(std::max(total / static_cast<float>((block.end - block.first) * antennas), least));
  }
  const float loud = tuning::kLoudBlock * quantile(powers, 0.25);
  float total = 0;
  for (std::size_t b = 0; b < powers.size(); ++b) {
    disturbance.blocks[b].level = std::max(powers[b] / loud, 1.0f);
    total += powers[b] / disturbance.blocks[b].level;
  }
  return total / static_cast<float>(powers.size());
}

// A noisy chain's `excess` would drown what the others show of spurs and loud blocks.
std::vector<float> energies_without(const std::vector<float>& excess, const Matrix& signal) {
  if (excess.empty()) return energies_by_row(signal);
  return energies_by_column(with_scaled_rows(inverse_roots_of(excess), evaluated(transposed(signal))));
}

// Everything but the shape. Returns the same.
float weigh_elements(const Observation& observation, const Matrix& signal, const std::vector<bool>& dead,
                     const std::vector<float>& excess, Disturbance& disturbance) {
  const std::vector<float> energies = energies_without(excess, signal);
  disturbance.dead = dead;
  disturbance.live_antennas = static_cast<int>(std::ranges::count(dead, false));
  disturbance.weights = spur_weights(energies);
  disturbance.blocks = divide_into_blocks(observation, tuning::kBlockElements);
  disturbance.directions.reset(0, signal.cols());
  return level_blocks(energies, signal.cols(), kLeastDisturbance * observation.power, disturbance);
}

void weighted_scatter(const Matrix& signal, const std::vector<float>& weights, Matrix& scatter) {
  if (std::ranges::count(weights, 1.0f) == std::ssize(weights)) return spatial_scatter(signal, scatter);
  spatial_scatter(with_scaled_rows(roots_of(weights), signal), scatter);
}

}  // namespace

std::vector<Block> divide_into_blocks(const Observation& observation, int elements) {
  const std::vector<std::int64_t>& indices = observation.band->indices;
  std::vector<Block> blocks;
  blocks.reserve(observation.elements() / elements + 1);
  for (int first = 0, end = 0; first < observation.elements(); first = end) {
    const std::int64_t next =
        indices[0] + kResourceBlock * (observation.band->resource_block_of(observation.rows[first]) + 1);
    while (end < observation.elements() && indices[observation.rows[end]] < next) ++end;
    // Many symbols are no reason for a block of one subcarrier: its neighbours are still much like it.
    const int per_subcarrier = observation.starts[observation.rows[first] + 1] - first;
    const int pieces = std::max((end - first) / std::max(elements, elements * per_subcarrier / 3), 1);
    for (int piece = 1, start = first; piece <= pieces; ++piece) {
      const int stop = observation.starts[observation.rows[first + (end - first) * piece / pieces - 1] + 1];
      if (stop > start) blocks.push_back({start, stop});
      start = stop;
    }
  }
  return blocks;
}

Disturbance white_disturbance(const Observation& observation) {
  Disturbance disturbance;
  const float power = weigh_elements(observation, observation.received, observation.dead, {}, disturbance);
  disturbance.shape.assume_white(power, observation.dead);
  return disturbance;
}

Disturbance wideband_disturbance(const Observation& observation, const Residual& residual,
                                 const std::vector<bool>& dead) {
  Disturbance disturbance;
  Matrix scatter;
  const double samples =
      observation.elements() - residual.fitted / static_cast<double>(std::ranges::count(dead, false));
  const auto measure = [&] {
    weigh_elements(observation, residual.signal, dead, disturbance.shape.excess(), disturbance);
    weighted_scatter(residual.signal, disturbance.precisions(), scatter);
    disturbance.shape.estimate(scatter, samples, kLeastDisturbance * observation.power, dead);
  };
  measure();
  if (!disturbance.shape.excess().empty()) measure();
  if (samples <= disturbance.live_antennas) return disturbance;
  disturbance.measured = static_cast<float>(1 / samples) * std::move(scatter);
  disturbance.span = interference_span(disturbance.measured, samples, disturbance.shape, dead);
  return disturbance;
}

void level_by_whitened_power(const Matrix& whitened_residual, Disturbance& wideband) {
  const std::vector<float> energies = energies_by_row(whitened_residual);
  const float power = level_blocks(energies, wideband.live_antennas, kLeastDisturbance, wideband);
  for (Block& block : wideband.blocks) block.level *= std::max(power, 1.0f);
}

std::vector<float> Disturbance::precisions() const {
  std::vector<float> result = weights;
  for (const Block& block : blocks)
    if (const float factor = 1 / block.level; factor != 1)
      for (int r = block.first; r < block.end; ++r) result[r] *= factor;
  return result;
}

Matrix whitened(const Disturbance& disturbance, const Matrix& signal) {
  Matrix result;
  disturbance.shape.apply(signal, result);
  return result;
}

Matrix nulled(const Disturbance& disturbance, const Matrix& signal) {
  Matrix result = whitened(disturbance, signal);
  for_each_block(disturbance, [&](std::size_t b) {
    const Block& block = disturbance.blocks[b];
    project_out(disturbance.directions, block.first_direction, block.directions, result, block.first,
                block.end);
  });
  return result;
}

Matrix score(const Disturbance& disturbance, const Matrix& signal) {
  return with_scaled_rows(disturbance.precisions(), nulled(disturbance, signal));
}

double log_likelihood(const Disturbance& disturbance, const Matrix& signal) {
  const Matrix& factor = disturbance.shape.factor();
  double of_shape = 0, total = -inner_product(whitened(disturbance, signal), score(disturbance, signal));
  for (int m = 0; m < factor.rows(); ++m)
    if (!disturbance.dead[m]) of_shape += 2 * std::log(factor.real(m)[m]);
  for (const Block& block : disturbance.blocks)
    total -= (block.end - block.first) * (of_shape - block.log_suppression);
  for (const float precision : disturbance.precisions())
    total += disturbance.live_antennas * std::log(precision);
  return total;
}

}  // namespace ckmap
