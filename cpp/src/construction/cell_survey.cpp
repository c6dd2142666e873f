#include "construction/cell_survey.hpp"

#include <cmath>
#include <numeric>

#include "linalg/linalg.hpp"
#include "signal/statistics.hpp"
#include "signal/whitening.hpp"

namespace ckmap {

std::vector<bool> find_deaf_antennas(const DelaySubspace& subspace, std::span<const Slot> slots,
                                     const ArrayShape& array) {
  constexpr float kDeaf = 0.02f;
  constexpr std::size_t kFewestSlots = 3;  // in fewer, a fade looks the same
  std::vector<bool> deaf(array.antennas());
  const int inside = subspace.dimension(), outside = subspace.basis().cols() - inside;
  if (slots.size() < kFewestSlots || outside == 0) return deaf;
  std::vector<float> signal(array.antennas()), noise(array.antennas()), in, out;
  Matrix coordinates, remainder;
  for (const Slot& slot : slots) {
    subspace.split(slot, coordinates, remainder);
    column_energies(coordinates, in);
    column_energies(remainder, out);
    const float weight = 1 / std::max(std::accumulate(in.begin(), in.end(), 0.0f), 1e-20f);
    for (int m = 0; m < array.antennas(); ++m) {
      const float expected = out[m] * static_cast<float>(inside) / static_cast<float>(outside);
      signal[m] += weight * (in[m] - expected);
      noise[m] += weight * weight * expected * expected / static_cast<float>(inside);
    }
  }
  for (int first = 0; first < array.antennas(); first += array.panel_size()) {
    std::vector<float> peers(signal.begin() + first, signal.begin() + first + array.panel_size());
    const float typical = median(peers);
    for (int m = first; m < first + array.panel_size(); ++m) {
      const float doubt = 3 * std::sqrt(noise[m]);
      deaf[m] = signal[m] < kDeaf * typical + doubt && 4 * doubt < typical;
    }
  }
  return deaf;
}

std::vector<int> find_faint_delays(const Axis& band, const ArrayShape& array, const BeamGrid& beams,
                                   const DelaySubspace& subspace, std::span<const Slot> slots) {
  Matrix coordinates, outside, part, scatter, whitened, steered, spectrum, response;
  Whitener whitener;
  std::vector<int> bins(band.grid_size());
  std::iota(bins.begin(), bins.end(), 0);
  Periodogram periodogram(band, beams, bins);
  std::vector<float> weights;
  for (const Slot& slot : slots) {
    subspace.split(slot, coordinates, outside);
    for (int first = 0; first < array.antennas(); first += array.panel_size()) {
      copy_columns(outside, first, array.panel_size(), part);
      spatial_scatter(part, scatter);
      whitener.estimate(scatter, band.size() - subspace.dimension(), kPrecisionFloor * slot.power);
      whitener.apply(part, whitened);
      band.analyze(whitened, spectrum);
      multiply_lower(whitener.matrix(), beams.steering(), steered);
      multiply(conjugated(spectrum), steered, response);
      // Each beam is measured against its own mean over the delays.
      column_energies(response, weights);
      const double bins_outside = band.grid_size() * (1 - 1.0 * subspace.dimension() / band.size());
      for (float& weight : weights) weight = static_cast<float>(bins_outside / std::max(weight, 1e-20f));
      periodogram.add(response, weights);
    }
  }
  constexpr int kMostClusters = 8;
  const double panels = static_cast<double>(slots.size()) * array.polarizations;
  const double chance = std::log(1.0 * band.size() * array.panel_size()) + 2;
  std::vector<int> faint;
  for (const Peak& peak : periodogram.peaks(kMostClusters, 0.3f)) {
    const double ratio = peak.height / panels;
    if (ratio > 1 && panels * (ratio - 1 - std::log(ratio)) > chance) faint.push_back(peak.row);
  }
  return faint;
}

}  // namespace ckmap
