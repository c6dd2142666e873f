#include "construction/visits.hpp"

#include <cmath>
#include <numeric>

#include "construction/cancellation.hpp"
#include "fitting/products.hpp"
#include "fitting/tuning.hpp"

namespace ckmap::fitting {
namespace {

using Wide = std::complex<double>;

// A port's matched filter over the symbols. Its weights have unit norm, so the noise keeps its level.
struct Combined {
  std::vector<std::int64_t> subcarriers;  // those with a pilot, in rising order
  Matrix signal;                          // [subcarrier, antenna]
  Matrix modulations;  // [sender, subcarrier]: what multiplies each channel; the port first
  double elements = 0;
};

Combined combine_symbols(const GridBatch& batch, Visit visit, std::span<const int> rising) {
  const std::ptrdiff_t width = std::ssize(batch.subcarriers), grid = batch.symbols * width;
  const Complex* received = batch.received + visit.slot * grid * batch.antennas;
  const Complex* pilots = batch.pilots + visit.slot * grid * batch.senders;
  const auto pilot = [&](int sender, int symbol, int n) {
    return Wide(pilots[sender * grid + symbol * width + n]);
  };

  Combined combined;
  std::vector<int> used;
  std::vector<double> norms;
  for (const int n : rising) {
    double power = 0;
    for (int k = 0; k < batch.symbols; ++k) power += std::norm(pilot(visit.port, k, n));
    if (power == 0) continue;
    used.push_back(n);
    norms.push_back(std::sqrt(power));
    combined.subcarriers.push_back(batch.subcarriers[n]);
  }
  const int size = static_cast<int>(used.size());
  combined.signal.reset(size, batch.antennas);
  combined.modulations.reset(batch.senders, size);
  for (int i = 0; i < size; ++i) {
    for (int k = 0; k < batch.symbols; ++k) {
      const Complex weight(std::conj(pilot(visit.port, k, used[i])) / norms[i]);
      if (weight == 0.0f) continue;
      ++combined.elements;
      const Complex* row = received + (k * width + used[i]) * batch.antennas;
      float *re = combined.signal.real(i), *im = combined.signal.imag(i);
      for (int m = 0; m < batch.antennas; ++m) {
        re[m] += weight.real() * row[m].real() - weight.imag() * row[m].imag();
        im[m] += weight.real() * row[m].imag() + weight.imag() * row[m].real();
      }
    }
  }
  for (int row = 0; row < batch.senders; ++row) {
    const int sender = row == 0 ? visit.port : row - (row <= visit.port);
    for (int i = 0; i < size; ++i) {
      Wide overlap = 0;
      double power = 0;
      for (int k = 0; k < batch.symbols; ++k) {
        overlap += std::conj(pilot(visit.port, k, used[i])) / norms[i] * pilot(sender, k, used[i]);
        power += std::norm(pilot(sender, k, used[i]));
      }
      // What an orthogonal cover code leaves is rounding.
      if (std::norm(overlap) > kPrecisionFloor * power) combined.modulations.set(row, i, Complex(overlap));
    }
  }
  return combined;
}

std::vector<std::int64_t> centred_steps(const std::vector<std::int64_t>& subcarriers, std::int64_t stride) {
  const std::int64_t span = (subcarriers.back() - subcarriers.front()) / stride + 1;
  std::vector<std::int64_t> steps;
  for (const std::int64_t n : subcarriers) steps.push_back((n - subcarriers.front()) / stride - span / 2);
  return steps;
}

Sighting place_on_band(const Combined& combined, double amplitude, std::span<const std::int64_t> band_steps,
                       std::int64_t stride) {
  Matrix signal(static_cast<int>(band_steps.size()), combined.signal.cols());
  std::vector<float> moduli(band_steps.size());
  const std::vector<std::int64_t> steps = centred_steps(combined.subcarriers, stride);
  for (int i = 0; i < combined.signal.rows(); ++i) {
    const auto place = static_cast<int>(std::ranges::lower_bound(band_steps, steps[i]) - band_steps.begin());
    signal.set_row(place, combined.signal, i);
    moduli[place] = combined.modulations(0, i).real();
  }
  Sighting sighting = make_sighting(std::move(signal), std::move(moduli));
  sighting.unit *= amplitude;
  sighting.noise_unit *= amplitude * amplitude * combined.elements / combined.signal.rows();
  return sighting;
}

}  // namespace

CellSurvey make_survey(const GridBatch& batch, std::span<const Visit> visits, double least_width) {
  std::vector<int> rising(batch.subcarriers.size());
  std::iota(rising.begin(), rising.end(), 0);
  std::ranges::sort(rising, {}, [&](int n) { return batch.subcarriers[n]; });

  CellSurvey survey;
  survey.activity.resize(batch.interferers);
  std::vector<Combined> isolated;
  std::vector<double> amplitudes;
  std::int64_t stride = 0;
  for (const Visit visit : visits) {
    Combined combined = combine_symbols(batch, visit, rising);
    const double amplitude = bring_to_unit_power(combined.signal);
    if (amplitude == 0) continue;
    const Cancellation report = cancel_others(combined.subcarriers, combined.modulations, combined.signal);
    for (int k = 0; k < batch.interferers; ++k)
      survey.activity[k] += report.heard[batch.senders - batch.interferers + k];
    survey.collision |= report.collision;
    for (const std::int64_t n : combined.subcarriers) stride = std::gcd(stride, n - combined.subcarriers[0]);
    isolated.push_back(std::move(combined));
    amplitudes.push_back(amplitude);
  }
  if (isolated.empty()) return survey;
  for (double& share : survey.activity) share /= static_cast<double>(isolated.size());
  survey.stride = std::max<std::int64_t>(stride, 1);

  std::vector<std::int64_t> steps(std::lround(least_width / static_cast<double>(survey.stride)));
  std::iota(steps.begin(), steps.end(), -std::ssize(steps) / 2);
  for (const Combined& combined : isolated) {
    std::vector<std::int64_t> joined;
    std::ranges::set_union(steps, centred_steps(combined.subcarriers, survey.stride),
                           std::back_inserter(joined));
    steps = std::move(joined);
  }
  survey.band = Axis(steps);
  for (std::size_t i = 0; i < isolated.size(); ++i) {
    survey.sightings.push_back(place_on_band(isolated[i], amplitudes[i], steps, survey.stride));
    isolated[i] = {};
  }
  return survey;
}

}  // namespace ckmap::fitting
