// Finding the delay window from data.
#include "ckmap/delay_subspace.hpp"
#include "ckmap/linalg.hpp"
#include "ckmap/whitening.hpp"
#include "signal/statistics.hpp"

namespace ckmap {
namespace {

// What is left below this share of a slot's power is the basis's own truncation.
constexpr float kNegligible = 1e-8f;

std::vector<float> outside_profile(const Axis& band, const DelaySubspace& subspace, std::span<const Slot> slots) {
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

std::vector<int> find_missing_delays(const Axis& band, const DelaySubspace& subspace,
                                     std::span<const Slot> slots, int* strongest) {
  // Sidelobes of the strongest bin wait for the next round, when it has been removed.
  constexpr float kDeviations = 4.2f, kSidelobe = 0.06f, kFlatShare = 0.3f;
  const std::vector<float> profile = outside_profile(band, subspace, slots);
  const auto peak = std::max_element(profile.begin(), profile.end());
  if (strongest) *strongest = static_cast<int>(peak - profile.begin());

  // Beside the window the basis has taken part of the disturbance too, which would distort its statistics.
  Matrix vectors, spectrum;
  std::vector<float> taken, background;
  assign(transposed(subspace.basis()), vectors);
  band.analyze(vectors, spectrum);
  row_energies(spectrum, taken);
  for (int bin = 0; bin < band.grid_size(); ++bin) {
    const float kept = 1 - taken[bin] / static_cast<float>(band.size());
    if (kept > kFlatShare) background.push_back(profile[bin] / kept);
  }
  std::vector<int> missing;
  if (background.empty()) return missing;
  const auto [level, threshold] = measure_background(background, kDeviations);
  for (int bin = 0; bin < band.grid_size(); ++bin)
    if (!subspace.window()[bin] && profile[bin] > threshold && profile[bin] - level > kSidelobe * (*peak - level))
      missing.push_back(bin);
  return missing;
}

void grow_to_fit(const Axis& band, std::span<const Slot> slots, DelaySubspace& subspace) {
  constexpr int kRounds = 10, kMargin = 2, kLargestDimension = 1024;
  for (int round = 0; round < kRounds && subspace.dimension() < kLargestDimension; ++round) {
    int strongest = 0;
    std::vector<int> missing = find_missing_delays(band, subspace, slots, &strongest);
    if (missing.empty() && subspace.dimension() > 0) return;
    if (missing.empty()) missing.push_back(strongest);
    subspace.include(band, missing, kMargin);
  }
}

}  // namespace ckmap
