#include "estimation/likeness.hpp"

#include <algorithm>

namespace ckmap {

void likeness(std::span<const float> signature, const std::uint8_t* codes, std::ptrdiff_t stride,
              std::span<float> sums) {
  std::ranges::fill(sums, 0.0f);
  float* __restrict totals = sums.data();
  for (std::ptrdiff_t e = 0; e < std::ssize(signature); ++e) {
    const float weight = signature[e];
    if (weight == 0) continue;
    const std::uint8_t* __restrict row = codes + e * stride;
    for (std::size_t c = 0; c < sums.size(); ++c) totals[c] += weight * static_cast<float>(row[c]);
  }
}

}  // namespace ckmap
