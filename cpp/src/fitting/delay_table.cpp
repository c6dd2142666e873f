#include "fitting/delay_table.hpp"

#include <cmath>

#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

// In bins. On a grid twice as fine as the band, aliases are exp(-pi^2 variance) and the cut tail is smaller.
constexpr double kKernelVariance = 1.6;
constexpr int kKernelReach = 8;

}  // namespace

DelayTable::DelayTable(const Axis& band, const DelaySubspace& window, std::span<const double> factors) {
  std::vector<float> deconvolved;
  for (int n = 0; n < band.size(); ++n) {
    const double turn = band.grid_frequency(1) * band.positions()[n];
    const double kernel = std::sqrt(kTwoPi * kKernelVariance) * std::exp(-kKernelVariance * turn * turn / 2);
    deconvolved.push_back(static_cast<float>(factors[n] / kernel));
  }
  band.analyze(with_scaled_rows(deconvolved, evaluated(transposed(window.basis()))), values_);
  conjugate(values_);
}

Matrix DelayTable::rows(std::span<const PathPoint> paths, double offset) const {
  const int bins = values_.rows();
  Matrix result(static_cast<int>(paths.size()), values_.cols());
  for (int l = 0; l < result.rows(); ++l) {
    const double place = std::remainder(paths[l].delay + offset, kTwoPi) / kTwoPi * bins;
    const int below = static_cast<int>(std::floor(place));
    for (int bin = below - kKernelReach + 1; bin <= below + kKernelReach; ++bin) {
      const float weight =
          std::exp(static_cast<float>(-(place - bin) * (place - bin) / (2 * kKernelVariance)));
      const float* __restrict in = values_.real((bin % bins + bins) % bins);
      float* __restrict out = result.real(l);
      for (int i = 0; i < result.row_stride(); ++i) out[i] += weight * in[i];
    }
  }
  return result;
}

}  // namespace ckmap::fitting
