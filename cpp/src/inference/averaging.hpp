// Interference by block, for estimators that can take only one covariance for the band.
#pragma once

#include "inference/disturbance.hpp"

namespace ckmap {

/// A disturbance without directions, under which `signal` has the score that the given one had by block.
/// Added to an estimate, that signal is a Newton step.
struct Averaged {
  Disturbance disturbance;
  Matrix signal;
};

/// The precision is the mean of the blocks', with their nulls counted at the share `depth`. At one half, the
/// step cannot overshoot even in a block that nulls nothing.
Averaged averaged(const Disturbance& by_block, const Matrix& signal, float depth);

}  // namespace ckmap
