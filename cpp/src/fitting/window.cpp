#include "fitting/window.hpp"

#include <cmath>
#include <numeric>

#include "fitting/products.hpp"
#include "fitting/tuning.hpp"
#include "signal/whitening.hpp"

namespace ckmap::fitting {
namespace {

// Bounds on the work, which no real channel reaches.
constexpr int kMostWidenings = 10, kLargestWindow = 1024;

Whitener whitener_of(const Matrix& outside, int samples) {
  Matrix scatter;
  spatial_scatter(outside, scatter);
  Whitener whitener;
  whitener.estimate(scatter, samples, kPrecisionFloor);
  return whitener;
}

Matrix whitened_spectrum(const Axis& band, const Coverage& coverage, const Whitener& whitener,
                         const Matrix& outside) {
  Matrix whitened, spectrum;
  whitener.apply(outside, whitened);
  band.analyze(with_rows_scaled(std::move(whitened), coverage.moduli), spectrum);
  return spectrum;
}

// Per bin, the share of its steering vector that a coverage leaves outside.
std::vector<float> shares_outside(const Axis& band, const Coverage& coverage) {
  Matrix spectrum;
  std::vector<float> shares;
  band.analyze(with_rows_scaled(evaluated(transposed(coverage.subspace.basis())), coverage.moduli), spectrum);
  row_energies(spectrum, shares);
  for (float& share : shares) share = 1 - share / static_cast<float>(band.size());
  return shares;
}

// The bins at which the sum over slots and antennas stands out. An empty window gets the highest in any case.
std::vector<int> loud_delays(const Survey& survey, const DelaySubspace& window) {
  const Axis& band = survey.band;
  std::vector<Coverage> coverages;
  std::vector<std::vector<float>> shares;
  std::vector<float> profile(band.grid_size()), mean_shares(band.grid_size()), powers;
  int slots = 0;
  for (const Sighting& sighting : survey.sightings) {
    const int index = coverage_for(band, window, sighting.moduli, coverages);
    const Coverage& coverage = coverages[index];
    if (shares.size() < coverages.size()) shares.push_back(shares_outside(band, coverage));
    const Matrix outside = split_signal(coverage, sighting.signal).outside;
    if (coverage.outside_samples() <= 0 || energy(outside) < kPrecisionFloor * band.size()) continue;
    const Whitener whitener = whitener_of(outside, coverage.outside_samples());
    row_energies(whitened_spectrum(band, coverage, whitener, outside), powers);
    for (int bin = 0; bin < band.grid_size(); ++bin)
      profile[bin] += powers[bin], mean_shares[bin] += shares[index][bin];
    ++slots;
  }
  if (slots == 0) return {};
  for (float& share : mean_shares) share /= static_cast<float>(slots);
  std::vector<int> loud =
      missing_delays(profile, 1.0 * slots * survey.sightings[0].signal.cols(), window.window(), mean_shares);
  if (loud.empty() && window.dimension() == 0)
    loud.push_back(static_cast<int>(std::ranges::max_element(profile) - profile.begin()));
  return loud;
}

// A weak cluster shows in its beam long before it shows in the sum over antennas.
std::vector<int> faint_delays(const Survey& survey, const ArrayShape& array, const BeamGrid& beams,
                              const DelaySubspace& window) {
  const Axis& band = survey.band;
  std::vector<int> bins(band.grid_size()), faint;
  std::iota(bins.begin(), bins.end(), 0);
  Periodogram periodogram(band, beams, bins);
  std::vector<Coverage> coverages;
  std::vector<float> weights;
  double panels = 0;
  for (const Sighting& sighting : survey.sightings) {
    const int index = coverage_for(band, window, sighting.moduli, coverages);
    const Coverage& coverage = coverages[index];
    if (!coverage.has_room()) continue;
    const Matrix outside = split_signal(coverage, sighting.signal).outside;
    const double bins_outside = 1.0 * band.grid_size() * coverage.outside_samples() / coverage.pilots;
    for (int first = 0; first < array.antennas(); first += array.panel_size(), ++panels) {
      const Matrix part = columns_from(outside, first, array.panel_size());
      const Whitener whitener = whitener_of(part, coverage.outside_samples());
      const Matrix response = times(conjugated(whitened_spectrum(band, coverage, whitener, part)),
                                    lower_times(whitener.matrix(), beams.steering()));
      // Each beam is measured against its own mean over the delays.
      column_energies(response, weights);
      for (float& weight : weights) weight = weight > 0 ? static_cast<float>(bins_outside / weight) : 0;
      periodogram.add(response, weights);
    }
  }
  const double chance = std::log(1.0 * band.size() * array.panel_size()) + kPlausible / 2;
  for (const Peak& peak : periodogram.peaks(kSketchPaths, 2 * kSidelobeShare)) {
    const double ratio = peak.height / panels;
    if (ratio > 1 && panels * (ratio - 1 - std::log(ratio)) > chance) faint.push_back(peak.row);
  }
  return faint;
}

}  // namespace

Coverage::Coverage(const Axis& band, const DelaySubspace& window, std::vector<float> pilot_moduli)
    : moduli(std::move(pilot_moduli)),
      pilots(band.size() - static_cast<int>(std::ranges::count(moduli, 0.0f))),
      subspace(moduli.empty() ? window : DelaySubspace(band)) {
  if (moduli.empty() || window.dimension() == 0) return;
  const Matrix weighted = with_rows_scaled(evaluated(transposed(window.basis())), moduli);
  subspace.include_vectors(weighted, kPrecisionFloor / static_cast<float>(band.size()));
  subspace.project(weighted, transfer);
}

bool Coverage::has_room() const {
  return outside_samples() >= std::min(kLeastOutside * std::max(pilots, kShortBand), 1.0 * kShortBand);
}

int coverage_for(const Axis& band, const DelaySubspace& window, const std::vector<float>& moduli,
                 std::vector<Coverage>& coverages) {
  const auto same = [](float a, float b) { return (a - b) * (a - b) <= kPrecisionFloor / 100 * a * b; };
  for (int index = 0; index < std::ssize(coverages); ++index)
    if (std::ranges::equal(coverages[index].moduli, moduli, same)) return index;
  coverages.emplace_back(band, window, moduli);
  return static_cast<int>(coverages.size()) - 1;
}

Split split_signal(const Coverage& coverage, const Matrix& signal) {
  Split split{{}, signal};
  coverage.subspace.project(signal, split.coordinates);
  subtract_product(transposed(coverage.subspace.basis()), split.coordinates, split.outside);
  return split;
}

DelaySubspace find_window(const Survey& survey, const ArrayShape& array, const BeamGrid& beams,
                          std::span<const PathPoint> known) {
  const Axis& band = survey.band;
  DelaySubspace window(band);
  if (band.size() > kShortBand) {
    DelaySubspace found(band);
    for (int round = 0; round < kMostWidenings && found.dimension() < kLargestWindow; ++round) {
      const std::vector<int> loud = loud_delays(survey, found);
      if (loud.empty()) break;
      found.include(band, loud, kWindowMargin);
    }
    std::vector<int> bins = faint_delays(survey, array, beams, found);
    for (const int bin : found.bins()) bins.push_back(bin);
    for (const PathPoint& path : known)
      for (const int step : {-kWindowMargin, 0, kWindowMargin})
        bins.push_back(band.nearest_bin(path.delay) + step);
    const int gap =
        std::clamp(static_cast<int>(kLongestGap * band.grid_size()), kShortBand / 2, 2 * kShortBand);
    window.include(band, close_gaps(band, bins, gap), kWindowMargin, 5 * kPrecisionFloor);
    if (window.dimension() > 0 && Coverage(band, window, {}).has_room()) return window;
  }
  window.complete();
  window.include(band, std::vector{0}, band.grid_size() / 2);
  return window;
}

}  // namespace ckmap::fitting
