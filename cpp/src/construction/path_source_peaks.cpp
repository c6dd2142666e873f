// PathSource: new paths for the greedy start.
#include <cmath>
#include <numeric>

#include "construction/path_source.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// Lower peaks may be sidelobes of the highest, and wait for the next round.
constexpr float kShareOfHighest = 0.15f;

}  // namespace

// Beams are formed only on the delays where the residual's profile, added to `preference`, is highest.
Periodogram PathSource::periodogram(int rows, std::vector<float> preference) const {
  const Axis& band = geometry_->band();
  thread_local Matrix chosen;
  for (const SourceInSlot& observation : observations) {
    const std::vector<float> energies = band.profile(*observation.residual, &observation.pilots->values);
    for (int bin = 0; bin < band.grid_size(); ++bin) preference[bin] += energies[bin];
  }
  std::vector<int> bins(band.grid_size());
  std::iota(bins.begin(), bins.end(), 0);
  rows = std::min(rows, band.grid_size());
  std::ranges::partial_sort(bins, bins.begin() + rows, {},
                            [&](int bin) { return std::pair(-preference[bin], bin); });
  bins.resize(rows);

  Periodogram result(band, geometry_->beams, bins);
  const std::vector<float> weights(geometry_->beams.size(), 1);
  for (const SourceInSlot& observation : observations) {
    band.analyze(*observation.residual, FourierOutputs{&chosen, bins}, &observation.pilots->values);
    result.add(geometry_->beams.powers(evaluated(transposed(chosen))), weights);
  }
  return result;
}

int PathSource::add_at(std::span<const Peak> peaks) {
  constexpr double kSharp = 1e8;
  std::vector<PathBelief> beliefs;
  for (const Peak& peak : peaks)
    beliefs.push_back({{{peak.point.delay, kSharp}, {peak.point.u, kSharp}, {peak.point.v, kSharp}}});
  add(beliefs);
  return static_cast<int>(peaks.size());
}

int PathSource::add_likeliest_peaks(int count, double noise_variance, std::span<const float> powers) {
  const Axis& band = geometry_->band();
  double level = 0;
  for (const SourceInSlot& observation : observations)
    level += energy(*observation.residual) * energy(observation.pilots->values) / band.size();

  // The delays of known paths are searched too: their gains hide the residual there.
  std::vector<float> preference(band.grid_size()), strengths(size());
  for (int l = 0; l < size(); ++l) {
    strengths[l] = static_cast<float>(powers[l] / noise_variance);
    const float weight = std::min(strengths[l] * static_cast<float>(band.size()), 1.0f);
    for (const int step : {-1, 0, 1}) {
      float& entry = preference[band.wrap_bin(band.nearest_bin(beliefs_[l][0].mean) + step)];
      entry = std::max(entry, weight * static_cast<float>(level));
    }
  }
  const auto known = std::ranges::count_if(preference, [&](float entry) { return entry > level / 2; });
  Periodogram found = periodogram(static_cast<int>(known) + 4 + 2 * count, preference);
  found.weigh(std::vector<float>(geometry_->beams.size(), static_cast<float>(level)), delays_, spatial_,
              strengths);
  return add_at(found.peaks(count, kShareOfHighest));
}

int PathSource::add_significant_peaks(int count) {
  constexpr float kMargin = 5;
  const Axis& band = geometry_->band();
  const BeamGrid& beams = geometry_->beams;
  thread_local Matrix column, beam, output;
  std::vector<Peak> peaks =
      periodogram(4 + 4 * count, std::vector<float>(band.grid_size())).peaks(count, kShareOfHighest);
  // A lone path fills its own beam, and then stands out by no more than the number of subcarriers.
  const auto subcarriers = static_cast<float>(band.size()), panels = static_cast<float>(observations.size());
  const float chance = std::log(subcarriers * static_cast<float>(beams.size())) + kMargin;
  const float needed = std::min(1 + (chance - 1) / panels, subcarriers / 3);
  std::erase_if(peaks, [&](const Peak& peak) {
    copy_columns(beams.steering(), peak.beam, 1, column);
    assign(adjoint(column), beam);
    double level = 0;
    for (const SourceInSlot& observation : observations) {
      row_dots(*observation.residual, beam, output);
      multiply_entries(observation.pilots->values, output);
      level += energy(output);
    }
    return peak.height <= needed * level;
  });
  return add_at(peaks);
}

}  // namespace ckmap
