// Finding the delay window from data.
#include "linalg/linalg.hpp"
#include "signal/delay_subspace.hpp"
#include "signal/statistics.hpp"
#include "signal/whitening.hpp"

namespace ckmap {
namespace {

// What is left below this share of a slot's power is the basis's own truncation.
constexpr float kNegligible = 1e-8f;

std::vector<float> outside_profile(const Axis& band, const DelaySubspace& subspace,
                                   std::span<const Slot> slots) {
  thread_local Matrix coordinates, outside, scatter, whitened, spectrum;
  thread_local Whitener whitener;
  std::vector<float> profile(band.grid_size()), powers;
  const int samples = band.size() - subspace.dimension();
  for (const Slot& slot : slots) {
    subspace.split(slot, coordinates, outside);
    if (energy(outside) <= kNegligible * slot.power * outside.rows() * outside.cols()) continue;
    spatial_scatter(outside, scatter);
    whitener.estimate(scatter, samples, kNegligible * slot.power, slot.dead);
    whitener.apply(outside, whitened);
    band.analyze(whitened, spectrum);
    row_energies(spectrum, powers);
    for (int bin = 0; bin < band.grid_size(); ++bin) profile[bin] += powers[bin];
  }
  return profile;
}

}  // namespace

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

void grow_to_fit(const Axis& band, std::span<const Slot> slots, DelaySubspace& subspace) {
  constexpr int kRounds = 10, kMargin = 2, kLargestDimension = 1024;
  const double snapshots = static_cast<double>(slots.size()) * slots.front().channel.cols();
  for (int round = 0; round < kRounds && subspace.dimension() < kLargestDimension; ++round) {
    const std::vector<float> profile = outside_profile(band, subspace, slots);
    std::vector<int> missing =
        missing_delays(profile, snapshots, subspace.window(), subspace.outside_shares(band));
    if (missing.empty() && subspace.dimension() > 0) return;
    if (missing.empty())
      missing.push_back(static_cast<int>(std::ranges::max_element(profile) - profile.begin()));
    subspace.include(band, missing, kMargin);
  }
}

}  // namespace ckmap
