// Finding the delay window from data.
#include "signal/delay_subspace.hpp"
#include "signal/statistics.hpp"

namespace ckmap {

std::vector<int> close_gaps(const Axis& band, std::vector<int> bins, int longest) {
  for (int& bin : bins) bin = band.wrap_bin(bin);
  std::ranges::sort(bins);
  bins.erase(std::unique(bins.begin(), bins.end()), bins.end());
  std::vector<int> closed;
  for (std::size_t i = 0; i < bins.size(); ++i) {
    const int gap = band.wrap_bin(bins[(i + 1) % bins.size()] - bins[i]);
    closed.push_back(bins[i]);
    for (int step = 1; step < gap && gap <= longest + 1; ++step)
      closed.push_back(band.wrap_bin(bins[i] + step));
  }
  return closed;
}

std::vector<int> missing_delays(const std::vector<float>& profile, double snapshots,
                                const std::vector<bool>& window, const std::vector<float>& outside_shares) {
  // Sidelobes of the strongest bin wait for the next round, when it has been removed.
  constexpr float kDeviations = 4.2f, kSidelobe = 0.06f, kMeasurableShare = 0.3f;
  thread_local std::vector<float> background;
  background.clear();
  for (std::size_t bin = 0; bin < profile.size(); ++bin)
    if (outside_shares[bin] > kMeasurableShare) background.push_back(profile[bin] / outside_shares[bin]);
  std::vector<int> missing;
  if (background.empty()) return missing;
  const auto [level, threshold] = measure_background(background, snapshots, kDeviations);
  const float lowest = std::max(threshold, level + kSidelobe * (std::ranges::max(profile) - level));
  for (int bin = 0; bin < std::ssize(profile); ++bin)
    if (profile[bin] > lowest && !window[bin]) missing.push_back(bin);
  return missing;
}

}  // namespace ckmap
