#include "fitting/window.hpp"

#include <cmath>
#include <numeric>
#include <optional>

#include "fitting/tuning.hpp"
#include "linalg/values.hpp"
#include "signal/whitening.hpp"

namespace ckmap::fitting {
namespace {

// Bounds on the work, which no real channel reaches.
constexpr int kMostWidenings = 10, kLargestWindow = 1024;

// Per bin, the share of its steering vector that a coverage leaves outside.
std::vector<float> shares_outside(const Axis& band, const Coverage& coverage) {
  std::vector<float> shares =
      band.profile(coverage.modulated(evaluated(transposed(coverage.subspace.basis()))));
  for (float& share : shares) share = 1 - share / static_cast<float>(band.size());
  return shares;
}

// A search needs no better whitener than a few samples for each element give.
Whitener rough_whitener(const Coverage& coverage, const Matrix& outside) {
  constexpr int kSamplesEach = 16, kFewestSamples = 512;
  const int skip =
      coverage.moduli.empty() ? outside.rows() / std::max(kSamplesEach * outside.cols(), kFewestSamples) : 1;
  Matrix scatter, samples;
  samples.reshape(skip > 1 ? outside.rows() / skip : 0, outside.cols());
  for (int i = 0; i < samples.rows(); ++i) samples.set_row(i, outside, i * skip + i % skip);
  spatial_scatter(skip > 1 ? samples : outside, scatter);
  Whitener whitener;
  whitener.estimate(scatter, 1.0 * coverage.outside_samples() / std::max(skip, 1), kPrecisionFloor);
  return whitener;
}

// A panel's remainder outside the window, whitened and turned into delays.
struct Remainder {
  Remainder(const Axis& band, const Coverage& coverage, const Matrix& outside, std::span<const int> bins)
      : whitener(rough_whitener(coverage, outside)) {
    Matrix whitened;
    whitener.apply(outside, whitened);
    band.analyze(coverage.modulated(std::move(whitened)),
                 {bins.empty() ? nullptr : &spectrum, bins, &profile});
  }

  Whitener whitener;
  Matrix spectrum;  // [one of `bins`, element]
  std::vector<float> profile;
};

// A weak cluster shows in its beam long before it shows in the sum over antennas.
class FaintSearch {
 public:
  FaintSearch(const Axis& band, const BeamGrid& beams, std::vector<int> bins)
      : band_(band), beams_(beams), bins_(std::move(bins)), periodogram_(band, beams, bins_) {}

  std::span<const int> bins() const { return bins_; }

  // `shares` are those of each bin's steering vector that lie outside the window.
  void add(const Remainder& remainder, std::span<const float> shares) {
    float bins_outside = 0;
    for (const int bin : bins_) bins_outside += shares[bin];
    const std::vector<float> powers = beams_.powers(
        adjoint_lower_product(remainder.whitener.matrix(), evaluated(transposed(remainder.spectrum))));
    // Each beam is measured against its own mean over the delays.
    std::vector<float> weights = sums_by_beam(beams_, powers);
    for (float& weight : weights) weight = weight > 0 ? bins_outside / weight : 0;
    periodogram_.add(powers, weights);
    ++panels_;
  }

  std::vector<int> found() const {
    const double chance = std::log(1.0 * band_.size() * beams_.steering().rows()) + kPlausible / 2;
    std::vector<int> faint;
    for (const Peak& peak : periodogram_.peaks(kSketchPaths, 2 * kSidelobeShare)) {
      const double ratio = peak.height / panels_;
      if (ratio > 1 && panels_ * (ratio - 1 - std::log(ratio)) > chance) faint.push_back(bins_[peak.row]);
    }
    return faint;
  }

 private:
  const Axis& band_;
  const BeamGrid& beams_;
  std::vector<int> bins_;
  Periodogram periodogram_;
  double panels_ = 0;
};

// The bins at which the sum over the panels and elements of `count` sightings stands out. An empty window
// gets the highest in any case.
std::vector<int> loud_delays(const Axis& band, std::span<const Sighting> sightings, std::size_t count,
                             const ArrayShape& array, const DelaySubspace& window, FaintSearch* faint) {
  std::vector<Coverage> coverages;
  std::vector<std::vector<float>> shares;
  std::vector<float> profile(band.grid_size()), mean_shares(band.grid_size());
  int panels = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const Sighting& sighting = sightings[i * sightings.size() / count];
    const int index = coverage_for(band, window, sighting.moduli, coverages);
    const Coverage& coverage = coverages[index];
    if (shares.size() < coverages.size()) shares.push_back(shares_outside(band, coverage));
    Matrix outside = split_signal(coverage, sighting.signal).outside;
    if (coverage.outside_samples() <= 0 || energy(outside) < kPrecisionFloor * band.size()) continue;
    for (int p = 0; p < array.polarizations; ++p, ++panels) {
      const Remainder remainder(band, coverage, take_panel(outside, array, p),
                                faint ? faint->bins() : std::span<const int>());
      if (faint && coverage.has_room()) faint->add(remainder, shares[index]);
      for (int bin = 0; bin < band.grid_size(); ++bin)
        profile[bin] += remainder.profile[bin], mean_shares[bin] += shares[index][bin];
    }
  }
  if (panels == 0) return {};
  for (float& share : mean_shares) share /= static_cast<float>(panels);
  std::vector<int> loud =
      missing_delays(profile, 1.0 * panels * array.panel_size(), window.window(), mean_shares);
  if (loud.empty() && window.dimension() == 0)
    loud.push_back(static_cast<int>(std::ranges::max_element(profile) - profile.begin()));
  return loud;
}

// Up to kLargestWindow bins around the first of the window's.
std::vector<int> bins_near(const Axis& band, const DelaySubspace& window) {
  std::vector<int> bins(std::min(band.grid_size(), kLargestWindow));
  const int first = window.dimension() > 0 ? window.bins().front() : 0;
  std::iota(bins.begin(), bins.end(), first - static_cast<int>(bins.size()) / 4);
  for (int& bin : bins) bin = band.wrap_bin(bin);
  return bins;
}

// The bins that hold any of the channel. A few slots find most, so that all need few passes.
std::vector<int> occupied_bins(const Survey& survey, const ArrayShape& array) {
  const BeamGrid beams(array);
  const Axis& band = survey.band;
  const std::span<const Sighting> all = survey.sightings,
                                  few = all.first(std::min<std::size_t>(all.size(), 2));
  DelaySubspace found(band);
  std::vector<int> bins;
  for (const bool in_earnest : {false, true}) {
    for (int round = 0; round < kMostWidenings && found.dimension() < kLargestWindow; ++round) {
      std::optional<FaintSearch> faint;
      if (in_earnest) faint.emplace(band, beams, bins_near(band, found)), found.tile(band);
      const std::vector<int> loud =
          loud_delays(band, in_earnest ? all : few, in_earnest ? survey.searchable() : few.size(), array,
                      found, faint ? &*faint : nullptr);
      if (faint) bins = faint->found();
      if (loud.empty()) break;
      found.include(band, loud, kWindowMargin);
    }
  }
  for (const int bin : found.bins()) bins.push_back(bin);
  return bins;
}

}  // namespace

Coverage::Coverage(const Axis& band, const DelaySubspace& window, std::vector<float> pilot_moduli)
    : moduli(std::move(pilot_moduli)),
      pilots(band.size() - static_cast<int>(std::ranges::count(moduli, 0.0f))),
      subspace(moduli.empty() ? window : DelaySubspace(band)) {
  if (moduli.empty() || window.dimension() == 0) return;
  const Matrix weighted = modulated(evaluated(transposed(window.basis())));
  // Cholesky is far quicker than Gram-Schmidt, and as exact while the pilots see every direction well.
  Matrix factor = gram_of(weighted), inverse;
  const bool definite = cholesky(factor);
  if (definite) invert_cholesky(factor, inverse);
  if (definite && energy(inverse) < 1 / std::sqrt(kPrecisionFloor)) {
    subspace.assume(conjugated(inverse) * evaluated(transposed(weighted)));
  } else {
    subspace.include_vectors(weighted, kPrecisionFloor / static_cast<float>(band.size()));
  }
  subspace.project(weighted, transfer);
}

Matrix Coverage::modulated(Matrix rows) const {
  if (!moduli.empty()) scale_rows(moduli, rows);
  return rows;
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
  coverage.subspace.subtract(split.coordinates, split.outside);
  return split;
}

Matrix take_panel(Matrix& signal, const ArrayShape& array, int polarization) {
  if (array.polarizations == 1) return std::move(signal);
  return columns_of(signal, polarization * array.panel_size(), array.panel_size());
}

std::vector<PathPoint> delays_beside(const Axis& band, std::span<const PathPoint> paths) {
  std::vector<PathPoint> delays;
  for (const PathPoint& path : paths)
    for (const double cells : {-1, 1}) delays.push_back({path.delay + cells * band.resolution()});
  return delays;
}

DelaySubspace find_window(const Survey& survey, const ArrayShape& array, std::span<const PathPoint> known,
                          bool search) {
  const Axis& band = survey.band;
  DelaySubspace window(band);
  if (band.size() > kShortBand) {
    std::vector<int> bins = search ? occupied_bins(survey, array) : std::vector<int>{};
    std::erase_if(bins, [&](int bin) { return !survey.owns(band.grid_frequency(bin)); });
    for (const PathPoint& path : known) bins.push_back(band.nearest_bin(path.delay));
    const int gap =
        std::clamp(static_cast<int>(kLongestGap * band.grid_size()), kShortBand / 2, 2 * kShortBand);
    window.include(band, close_gaps(band, bins, gap), search ? kWindowMargin : 0, 5 * kPrecisionFloor);
    window.tile(band);
    if (window.dimension() > 0 && Coverage(band, window, {}).has_room()) return window;
  }
  window.complete();
  window.include(band, std::vector{0}, band.grid_size() / 2);
  return window;
}

}  // namespace ckmap::fitting
