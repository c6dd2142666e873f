// Small statistics that the decisions share.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "inference/tuning.hpp"

namespace ckmap {

/// Below this share of a slot's power, a disturbance is the rounding of single precision.
inline constexpr float kLeastDisturbance = 1e-8f;

/// The log-evidence that `samples` complex Gaussian values, whose mean power is `ratio` times the expected
/// one, have a variance of their own.
inline double evidence_of_level(double ratio, double samples) {
  return samples * (ratio - 1 - std::log(ratio));
}

/// The share of a channel that its cell's paths may leave, if the map expects them to leave `diffuse_share`.
inline double tolerated_share(double diffuse_share) {
  const double odds = tuning::kMismatch + tuning::kExpectedShares * diffuse_share;
  return odds / (1 + odds);
}

/// Of at least one value.
inline float quantile(std::vector<float> values, double share) {
  const auto place = values.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(values.size()));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

}  // namespace ckmap
