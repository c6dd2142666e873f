// Robust levels and detection thresholds for power profiles.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace ckmap {

/// Reorders the values, of which there must be at least one.
inline float median(std::vector<float>& values) {
  const auto middle = values.begin() + static_cast<std::ptrdiff_t>(values.size() / 2);
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

struct Background {
  float level, threshold;
};

/// The level of a profile that is mostly disturbance, and the height that lies `deviations` above it. Sums of
/// powers are gamma distributed, so their cube roots are close to normal whatever the disturbance's rank.
/// The spread is read from the lower side, which signal does not reach, and is at least that of a sum of
/// `snapshots` independent powers. Reorders the values.
inline Background measure_background(std::vector<float>& powers, double snapshots, float deviations) {
  const float level = median(powers), centre = std::cbrt(level);
  const auto one_below = powers.begin() + static_cast<std::ptrdiff_t>(powers.size() * 159 / 1000);
  std::nth_element(powers.begin(), one_below,
                   powers.begin() + static_cast<std::ptrdiff_t>(powers.size() / 2));
  const float least_spread = centre / static_cast<float>(3 * std::sqrt(snapshots));
  const float top = centre + deviations * std::max(centre - std::cbrt(*one_below), least_spread);
  return {level, top * top * top};
}

}  // namespace ckmap
