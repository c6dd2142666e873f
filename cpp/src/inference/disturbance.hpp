// Interference plus noise: a covariance for each block of elements, estimated from a residual.
#pragma once

#include <optional>
#include <vector>

#include "inference/observation.hpp"
#include "linalg/pieces.hpp"
#include "signal/whitening.hpp"

namespace ckmap {

/// The directions are accurate to single precision, so I - sum u u^H needs this much added to be inverted.
inline constexpr float kLeastPassed = 1e-5f;

/// Whole subcarriers within one resource block. Only those with elements count.
struct Block {
  int first, end;  // elements
  float level = 1;
  int first_direction = 0, directions = 0;
  float log_suppression = 0;  // log det(I - sum u u^H)
};

/// With W the whitener of `shape`, and u the directions of its block, element r has the precision
///
///     Q_r^-1 = weights[r] / level * W^H (I - sum u u^H) W
struct Disturbance {
  /// weights[r] / level
  std::vector<float> precisions() const;

  Whitener shape;
  std::vector<bool> dead;  // antennas, which get no weight
  int live_antennas = 0;
  std::vector<float> weights;  // below one for a spur
  std::vector<Block> blocks;
  Matrix directions;     // [direction, antenna], whitened
  Matrix measured = {};  // the covariance that the samples had, if they were more than the antennas
  std::optional<Matrix> span = {};  // of the band's interference; see interference_span
  std::vector<float> blurs = {};    // per direction: the share of it that is noise
  float leverage = 0;               // the share of its samples that a block spends on its directions
};

/// Calls work(index of a block) as for_each_index does, with the piece of the elements in which the block
/// begins.
template <class Work>
void for_each_block(const Disturbance& disturbance, const Work& work) {
  const std::vector<Block>& blocks = disturbance.blocks;
  const Pieces pieces(static_cast<int>(disturbance.weights.size()), 2 * std::ssize(disturbance.dead));
  for_each_piece(pieces, [&](Range elements) {
    auto b = static_cast<std::size_t>(std::ranges::lower_bound(blocks, elements.begin, {}, &Block::first) -
                                      blocks.begin());
    for (; b < blocks.size() && blocks[b].first < elements.end; ++b) work(b);
  });
}

/// A signal [element, antenna] that is taken for disturbance alone.
struct Residual {
  Matrix signal;
  double fitted = 0;  // the degrees of freedom that have been taken out of it
};

/// White, at the level of the whole signal. Loud blocks and spurs count for less.
Disturbance white_disturbance(const Observation& observation);
/// One spatial covariance for the band. Loud blocks and spurs count for less.
Disturbance wideband_disturbance(const Observation& observation, const Residual& residual,
                                 const std::vector<bool>& dead);
/// A block that is loud only in directions which the shape nulls anyway gets its weight back.
void level_by_whitened_power(const Matrix& whitened_residual, Disturbance& wideband);
/// A first residual is too rough to repay short blocks, or a faint shape beside their directions.
enum class Detail { coarse, fine };
/// Each block gets its own level and its own interfering directions. `misfit` is the power in an entry that
/// the priors are expected to miss.
Disturbance block_disturbance(const Observation& observation, const Residual& residual,
                              const Disturbance& wideband, Detail detail, float misfit = 0);

/// Blocks of about `elements` elements each. They never cross the edge of a resource block.
std::vector<Block> divide_into_blocks(const Observation& observation, int elements);

/// W y for each element.
Matrix whitened(const Disturbance& disturbance, const Matrix& signal);
/// (I - sum u u^H) W y for each element.
Matrix nulled(const Disturbance& disturbance, const Matrix& signal);
/// W^-H Q_r^-1 y for each element. Correlated with whitened steering vectors, it is the gradient of the
/// log-likelihood.
Matrix score(const Disturbance& disturbance, const Matrix& signal);
/// Of a signal that is disturbance alone, on the live antennas and without the constant -log pi of each
/// entry.
double log_likelihood(const Disturbance& disturbance, const Matrix& signal);

}  // namespace ckmap
