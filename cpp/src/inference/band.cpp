#include "inference/band.hpp"

#include <cmath>
#include <stdexcept>

namespace ckmap {
namespace {

constexpr int kLongestSegment = 288;

std::vector<std::int64_t> sorted_and_distinct(std::vector<std::int64_t> values) {
  std::ranges::sort(values);
  values.erase(std::unique(values.begin(), values.end()), values.end());
  return values;
}

}  // namespace

Band::Band(std::vector<std::int64_t> subcarriers, double spacing)
    : indices(sorted_and_distinct(std::move(subcarriers))),
      axis(indices),
      spacing_hz(spacing),
      seconds_per_radian(1 / (kTwoPi * spacing)) {
  if (!(seconds_per_radian > 0) || !std::isfinite(seconds_per_radian))
    throw std::invalid_argument("subcarrier_spacing: expected a finite number above zero");
  for (const double step : axis.positions()) positions.push_back(step * static_cast<double>(axis.stride()));
  const std::int64_t count = (size() + kLongestSegment - 1) / kLongestSegment;
  for (std::int64_t i = 0; i < count; ++i) {
    const std::int64_t first = i * size() / count, end = (i + 1) * size() / count;
    segments.push_back({static_cast<int>(first), Axis(std::span(indices).subspan(first, end - first))});
  }
}

int Band::row_of(std::int64_t index) const {
  return static_cast<int>(std::ranges::lower_bound(indices, index) - indices.begin());
}

}  // namespace ckmap
