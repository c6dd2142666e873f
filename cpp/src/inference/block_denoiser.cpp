#include "inference/block_denoiser.hpp"

#include <algorithm>
#include <cmath>

namespace ckmap {

double denoise_block(std::span<const Gaussian> incoming, double power, double sparsity,
                     std::span<Gaussian> posterior, std::span<Gaussian> extrinsic) {
  double log_odds = 0;
  for (const auto& [mean, variance] : incoming)
    log_odds += std::norm(mean) / variance * (power / (variance + power)) - std::log1p(power / variance);
  double activity = sparsity;
  if (sparsity > 0 && sparsity < 1)
    activity = 1 / (1 + std::exp(-log_odds - std::log(sparsity / (1 - sparsity))));

  for (std::size_t l = 0; l < incoming.size(); ++l) {
    const auto [mean, variance] = incoming[l];
    const double shrinkage = power / (power + variance);
    const std::complex<double> mean_if_on = shrinkage * mean;
    const double spread = activity * (shrinkage * variance + (1 - activity) * std::norm(mean_if_on));
    posterior[l] = {activity * mean_if_on, spread};
    if (spread >= variance) continue;
    // The Gaussian division, arranged to stay finite for a block that is certainly off.
    const double gain = variance / (variance - spread);
    extrinsic[l] = {gain * (posterior[l].mean - mean * (spread / variance)), gain * spread};
  }
  return activity;
}

}  // namespace ckmap
