#include "inference/timing.hpp"

#include <cmath>

#include "linalg/linalg.hpp"

namespace ckmap {

void matched_filters(const Matrix& channel, const std::vector<float>& weights, const Matrix& delays,
                     const Whitener& whitener, const Matrix& whitened_spatial, const GainPosterior& posterior,
                     Matrix& filters) {
  thread_local Matrix beams, outputs, mixing;
  multiply(adjoint(whitener.matrix()), whitened_spatial, beams);
  multiply(conjugated(channel), beams, outputs);
  multiply_entries(delays, outputs);
  if (!weights.empty()) scale_rows(weights, outputs);
  assign(transposed(posterior.covariance_root()), mixing);
  multiply(conjugated(outputs), mixing, filters);
}

TimingEstimate search_timing(const Axis& band, const Matrix& filters, double degrees_of_freedom,
                             double centre, double range) {
  constexpr int kZooms = 2, kZoomFactor = 4;
  thread_local Matrix ramps, sums;
  std::vector<double> advances;
  std::vector<float> likelihoods;
  double step = band.resolution() / 6, offset = centre;
  int half = std::max(static_cast<int>(std::ceil(range / step)), 1), best = 0;
  bool inside = true;
  for (int zoom = 0; zoom <= kZooms; ++zoom) {
    if (zoom) step /= kZoomFactor, half = kZoomFactor;
    advances.clear();
    for (int i = -half; i <= half; ++i) advances.push_back(-(offset + i * step));
    make_phasors(advances, band.positions(), ramps);
    multiply(ramps, filters, sums);
    row_energies(sums, likelihoods);
    best = static_cast<int>(std::max_element(likelihoods.begin(), likelihoods.end()) - likelihoods.begin());
    if (zoom == 0) inside = best > 0 && best < 2 * half;
    offset = -advances[best];
  }
  const double peak = likelihoods[best];
  if (best > 0 && best < 2 * half) {
    const double before = likelihoods[best - 1], after = likelihoods[best + 1];
    if (before + after < 2 * peak) offset += step * (after - before) / (2 * (2 * peak - before - after));
  }
  const double chance = degrees_of_freedom + 4 * std::sqrt(degrees_of_freedom) + 6;
  return {offset, peak, inside && peak > chance};
}

}  // namespace ckmap
