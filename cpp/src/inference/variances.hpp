// The variances of the diffuse part in one slot.
#pragma once

#include <span>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// `residual` is [delay direction, spatial direction] with unit noise. Starting from the prior variances
/// delay_prior[d] * spatial_prior[m], learns by evidence an overall scale of at least `least_scale`, and a
/// factor per row and column. Returns the share of each entry that is signal, variance / (1 + variance).
Matrix learn_signal_shares(const Matrix& residual, std::span<const float> delay_prior,
                           std::span<const float> spatial_prior, float least_scale);

}  // namespace ckmap
