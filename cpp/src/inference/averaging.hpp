// Interference by block, for estimators that can take only one covariance for the band.
#pragma once

#include "inference/disturbance.hpp"

namespace ckmap {

/// A disturbance without directions, under which nulled(by_block, signal) * mixing has the score that the
/// signal had by block. Added to an estimate, that is a Newton step.
struct Averaging {
  const Disturbance& by_block;
  Disturbance disturbance;
  Matrix mixing;
};

/// The precision is the mean of the blocks', with their nulls counted at the share `depth`. At one half, the
/// step cannot overshoot even in a block that nulls nothing.
Averaging averaging_of(const Disturbance& by_block, float depth);

/// That product for `sums` of a signal's elements, one for each of the band's `rows`.
Matrix averaged(const Observation& observation, const Averaging& averaging, const Matrix& sums,
                std::span<const int> rows);

}  // namespace ckmap
