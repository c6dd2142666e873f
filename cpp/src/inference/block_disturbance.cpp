// On one subcarrier an interferer has one direction, which turns slowly with frequency. Each block nulls only
// the few directions that its own neighbourhood shows.
#include <cmath>
#include <utility>

#include "inference/block_directions.hpp"
#include "inference/evidence.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// The band's covariance with its interference turned down to what the blocks' own directions will miss.
Whitener shared_shape(const Disturbance& wideband, Detail detail) {
  const float noise = wideband.shape.noise();
  const Matrix& covariance = wideband.shape.covariance();
  const std::vector<float>& excess = wideband.shape.excess();
  Matrix of_noise(covariance.rows(), covariance.cols()), levelled = 1 / noise * covariance;
  for (int m = 0; m < of_noise.rows(); ++m) of_noise.real(m)[m] = wideband.shape.noise_of(m);
  if (!excess.empty()) {
    const std::vector<float> weights = inverse_roots_of(excess);
    levelled = with_scaled_rows(weights, evaluated(adjoint(with_scaled_rows(weights, std::move(levelled)))));
  }
  const auto colour = static_cast<float>(std::sqrt(energy(plus_identity(-1, std::move(levelled)))));
  const float kept = tuning::kSharedLevel / static_cast<float>(wideband.live_antennas);
  const float share = std::min(tuning::kSharedShare + kept / (kept + colour), 1.0f);
  Whitener shape;
  if ((detail == Detail::coarse || wideband.span) && share < tuning::kFaint)
    shape.assume_white(noise, wideband.dead, excess);
  else
    shape.assume((1 - share) * std::move(of_noise) + share * covariance, wideband.dead);
  return shape;
}

// Closes the gaps between the blocks' directions.
void gather_directions(const Matrix& spread, Disturbance& disturbance) {
  std::vector<int> sources;
  int count = 0;
  for (Block& block : disturbance.blocks) {
    sources.push_back(std::exchange(block.first_direction, count));
    count += block.directions;
  }
  disturbance.directions.reshape(count, spread.cols());
  for_each_block(disturbance, [&](std::size_t b) {
    const Block& block = disturbance.blocks[b];
    for (int k = 0; k < block.directions; ++k)
      disturbance.directions.set_row(block.first_direction + k, spread, sources[b] + k);
  });
}

// Blocks share the typical level unless their own is decisively another.
void set_levels(const std::vector<Neighbourhood>& found, double inflation, float least,
                std::vector<Block>& blocks) {
  std::vector<float> levels;
  for (const Neighbourhood& near : found) levels.push_back(std::max(static_cast<float>(near.level), least));
  const float typical = quantile(levels, 0.5);
  for (std::size_t b = 0; b < blocks.size(); ++b) {
    const bool own = evidence_of_level(levels[b] / typical, found[b].freedom) > tuning::kDecisive;
    blocks[b].level = static_cast<float>(inflation) * (own ? levels[b] : typical);
  }
}

// As a right factor, it gives the part of a direction that lies where the band as a whole has only noise.
Matrix noise_filter(const Whitener& shape, const Whitener& wideband) {
  const Matrix to_wideband = lower_product(wideband.matrix(), evaluated(adjoint(shape.factor())));
  return evaluated(conjugated(whole(gram_of(to_wideband))));
}

// Sherman and Morrison, one v at a time: (I + sum v v^H / variance)^-1 = I - sum u u^H.
void invert_in_place(float variance, Block& block, Matrix& directions) {
  double suppression = 1;
  Matrix original;
  original.reshape(1, directions.cols());
  for (int k = 0; k < block.directions; ++k) {
    const int place = block.first_direction + k;
    original.set_row(0, directions, place);
    project_out(directions, block.first_direction, k, directions, place, place + 1);
    const float total = variance + std::max(row_dot(original, 0, directions, place).real(), 0.0f);
    scale_row(1 / std::sqrt(total), directions, place);
    suppression *= variance / total;
  }
  block.log_suppression = static_cast<float>(std::log(suppression));
}

}  // namespace

Disturbance block_disturbance(const Observation& observation, const Residual& residual,
                              const Disturbance& wideband, Detail detail, float misfit) {
  const int block_elements = detail == Detail::coarse ? tuning::kBlockElements : tuning::kBlockElements / 2;
  const int elements = observation.elements(), antennas = observation.antennas(),
            live = wideband.live_antennas;
  Disturbance result{shared_shape(wideband, detail),
                     wideband.dead,
                     live,
                     wideband.weights,
                     divide_into_blocks(observation, block_elements),
                     Matrix()};

  Matrix samples = whitened(result, residual.signal);
  if (std::ranges::min(result.weights) < 1) scale_rows(roots_of(result.weights), samples);
  const int most = detail == Detail::coarse ? tuning::kMostDirections * 2 / 3 : tuning::kMostDirections;
  std::vector<float> loudness(elements);
  for (const Block& block : wideband.blocks)
    std::fill(loudness.begin() + block.first, loudness.begin() + block.end, block.level);
  std::optional<SplitBySpan> split;
  if (wideband.span) split.emplace(samples, *wideband.span, result.shape, live);
  std::vector<Neighbourhood> found(result.blocks.size());
  Matrix directions;
  directions.reshape(static_cast<int>(found.size()) * most, antennas);
  for_each_block(result, [&](std::size_t b) {
    Block& block = result.blocks[b];
    block.first_direction = static_cast<int>(b) * most;
    const int own = block.end - block.first;
    const int per_subcarrier = observation.starts[observation.rows[block.first] + 1] - block.first;
    const int margin = std::max(tuning::kBlockMargin, per_subcarrier);
    const int count = std::min(std::max(own + 2 * margin, tuning::kBlockElements), elements);
    const int first = std::clamp(block.first - (count - own) / 2, 0, elements - count);
    if (split && !split->misses({first, first + count})) {
      found[b] = find_directions_within(*split, {first, first + count}, most, block, directions);
      return;
    }
    Matrix near = rows_of(samples, first, count);
    // A neighbour that is far louder has been scheduled for someone else.
    for (int i = 0; i < count; ++i)
      if (const float ratio = loudness[first + i] / loudness[block.first]; ratio > tuning::kLoudBlock)
        scale_row(1 / std::sqrt(tuning::kLoudBlock * ratio), near, i);
    found[b] = find_directions(std::move(near), live, most, block, directions);
  });
  gather_directions(directions, result);

  const double entries = 1.0 * elements * live;
  const float least = kLeastDisturbance * observation.power / wideband.shape.noise();

  set_levels(found, entries / std::max(entries - residual.fitted, 1.0), least, result.blocks);

  // Beside a deep null, gains rest on small differences between directions, and the map is not that exact.
  const float doubt = std::min(tuning::kMisfitGain * misfit, tuning::kDeepestNull * wideband.shape.power()) /
                      wideband.shape.noise();
  for (Block& block : result.blocks) block.level = std::max(block.level, doubt);

  const Matrix to_noise = noise_filter(result.shape, wideband.shape);
  result.blurs.resize(result.directions.rows());
  for_each_block(result, [&](std::size_t b) {
    Block& block = result.blocks[b];
    const auto own_level = static_cast<float>(found[b].level);
    const auto samples_near = static_cast<float>(found[b].samples);
    for (int k = block.first_direction; k < block.first_direction + block.directions; ++k) {
      const float strength = row_dot(result.directions, k, result.directions, k).real();
      result.blurs[k] = static_cast<float>(found[b].width - block.directions) * own_level / strength;
    }
    if (found[b].width == live) {
      // A loud block has counted for little in the band's covariance, which then knows little of its
      // directions.
      const float dropped = tuning::kDenoising / loudness[block.first];
      const Matrix noise = rows_of(result.directions, block.first_direction, block.directions) * to_noise;
      for (int k = 0; k < block.directions; ++k)
        add_row(-dropped, noise, k, result.directions, block.first_direction + k);
    }
    invert_in_place(block.level * samples_near, block, result.directions);
  });
  const std::vector<float> depths = energies_by_row(result.directions);
  for (std::size_t b = 0; b < found.size(); ++b) {
    Block& block = result.blocks[b];
    // Weights that are learned from few samples cost this much (Reed, Mallett and Brennan, 1974). A shallow
    // null counts as part of one.
    float nulls = 0;
    for (const float depth : std::span(depths).subspan(block.first_direction, block.directions))
      nulls += depth * depth;
    const float leverage = nulls / static_cast<float>(found[b].samples);
    block.level /= 1 - leverage;
    result.leverage += leverage * static_cast<float>(block.end - block.first) / static_cast<float>(elements);
  }
  return result;
}

}  // namespace ckmap
