// The Bernoulli-Gaussian denoiser for the gains of one interferer in one slot, which are all zero or all on.
#pragma once

#include <complex>
#include <span>

namespace ckmap {

struct Gaussian {
  std::complex<double> mean;
  double variance = 1;
};

/// Combines the likelihood's `incoming` messages with the prior (1 - sparsity) delta + sparsity CN(0, power).
/// Writes each gain's `posterior` moments and updates its `extrinsic` message, which keeps its old value
/// where the division gives no positive variance. Returns the probability that the block is on.
double denoise_block(std::span<const Gaussian> incoming, double power, double sparsity,
                     std::span<Gaussian> posterior, std::span<Gaussian> extrinsic);

}  // namespace ckmap
