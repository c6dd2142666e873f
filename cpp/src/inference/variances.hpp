// The variances of the diffuse part in one slot.
#pragma once

#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// Along delay or in space, in units in which each direction holds unit noise.
struct DirectionPriors {
  std::vector<float> variances;
  std::vector<float> energies;  // of the channel that a unit in each direction stands for
};

struct DiffuseLevels {
  float least_scale = 1;  // how far the slot may lower the variances
  float broad_share = 0;  // what is expected beside them, evenly over all directions, over their own power
};

/// `residual` is [delay direction, spatial direction]. Starting from the products of the prior variances,
/// learns by evidence an overall scale, a factor per row and column, and the level of a broad part. Returns
/// the share of each entry that is signal, variance / (1 + variance).
Matrix learn_signal_shares(const Matrix& residual, const DirectionPriors& delay, const DirectionPriors& space,
                           const DiffuseLevels& levels);

}  // namespace ckmap
