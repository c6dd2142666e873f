#include "construction/common_band.hpp"

#include <cmath>
#include <map>
#include <numeric>

#include "fitting/tuning.hpp"

namespace ckmap::fitting {
namespace {

std::vector<std::int64_t> centred_steps(const std::vector<std::int64_t>& subcarriers, std::int64_t stride) {
  const std::int64_t span = (subcarriers.back() - subcarriers.front()) / stride + 1;
  std::vector<std::int64_t> steps;
  for (const std::int64_t n : subcarriers) steps.push_back((n - subcarriers.front()) / stride - span / 2);
  return steps;
}

Sighting place_on_band(Burst burst, std::span<const std::int64_t> band_steps, std::int64_t stride) {
  const bool fills_band = burst.subcarriers.size() == band_steps.size();
  Matrix signal =
      fills_band ? std::move(burst.signal) : Matrix(static_cast<int>(band_steps.size()), burst.signal.cols());
  std::vector<float> moduli(band_steps.size());
  const std::vector<std::int64_t> steps = centred_steps(burst.subcarriers, stride);
  for (int i = 0; i < std::ssize(steps); ++i) {
    const auto place =
        fills_band ? i
                   : static_cast<int>(std::ranges::lower_bound(band_steps, steps[i]) - band_steps.begin());
    if (!fills_band) signal.set_row(place, burst.signal, i);
    moduli[place] = burst.moduli[i];
  }
  Sighting sighting = make_sighting(std::move(signal), std::move(moduli));
  sighting.centre = burst.subcarriers.front() - steps.front() * stride;
  sighting.unit *= burst.unit;
  sighting.noise_unit *= burst.unit * burst.unit * burst.symbols;
  return sighting;
}

// What cancellation leaves of a copy is no noise: at the same shift in most slots, it would add up to paths.
void find_rivals(const Isolation& isolation, CellSurvey& survey) {
  std::map<int, std::pair<int, bool>> by_bin;  // how often, and whether ever heard
  for (const Copy& copy : isolation.copies) {
    const int bin = survey.band.nearest_bin(copy.shift * static_cast<double>(survey.stride));
    if (bin == 0 && copy.alias) continue;
    auto& [count, heard] = by_bin[bin];
    ++count, heard |= copy.heard;
  }
  for (const auto& [bin, seen] : by_bin) {
    if (2 * seen.first <= isolation.visits) continue;
    if (bin == 0)
      survey.has_twin = true;
    else if (seen.second)
      survey.rivals.push_back(survey.band.grid_frequency(bin));
  }
}

}  // namespace

PathSet stretched(PathSet paths, double factor) {
  const float total = std::accumulate(paths.powers.begin(), paths.powers.end(), 0.0f);
  for (PathPoint& point : paths.points) point.delay *= factor;
  for (float& power : paths.powers)
    power = std::max(total > 0 ? power / total : 0, kPrecisionFloor * kPrecisionFloor);
  return paths;
}

CellSurvey on_common_band(Isolation isolation, double least_width) {
  std::int64_t stride = 0;
  for (const Burst& burst : isolation.bursts)
    for (const std::int64_t n : burst.subcarriers) stride = std::gcd(stride, n - burst.subcarriers[0]);
  CellSurvey survey;
  survey.stride = std::max<std::int64_t>(stride, 1);

  std::vector<std::int64_t> steps(std::lround(least_width / static_cast<double>(survey.stride)));
  std::iota(steps.begin(), steps.end(), -std::ssize(steps) / 2);
  for (const Burst& burst : isolation.bursts) {
    std::vector<std::int64_t> joined;
    std::ranges::set_union(steps, centred_steps(burst.subcarriers, survey.stride),
                           std::back_inserter(joined));
    steps = std::move(joined);
  }
  survey.band = Axis(steps);
  for (Burst& burst : isolation.bursts)
    survey.sightings.push_back(place_on_band(std::move(burst), steps, survey.stride));
  find_rivals(isolation, survey);
  return survey;
}

}  // namespace ckmap::fitting
