#include "fitting/delay_table.hpp"

#include <array>
#include <cmath>

#include "linalg/lanes.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

// In bins. On a grid twice as fine as the band, aliases are exp(-pi^2 variance) and the cut tail is smaller.
constexpr double kKernelVariance = 1.6;
constexpr int kKernelReach = 8;

}  // namespace

DelayTable::DelayTable(const Axis& band, const DelaySubspace& window, std::span<const double> factors)
    : DelayTable(band, with_scaled_rows(std::vector<float>(factors.begin(), factors.end()),
                                        evaluated(transposed(window.basis())))) {}

DelayTable::DelayTable(const Axis& band, Matrix samples) {
  std::vector<float> deconvolved;
  for (int n = 0; n < band.size(); ++n) {
    const double turn = band.grid_frequency(1) * band.positions()[n];
    const double kernel = std::sqrt(kTwoPi * kKernelVariance) * std::exp(-kKernelVariance * turn * turn / 2);
    deconvolved.push_back(static_cast<float>(1 / kernel));
  }
  band.analyze(with_scaled_rows(deconvolved, std::move(samples)), values_);
  conjugate(values_);
}

Matrix DelayTable::rows(std::span<const PathPoint> paths, double offset) const {
  const int bins = values_.rows();
  Matrix result;
  result.reshape(static_cast<int>(paths.size()), values_.cols());
  using Weights = Eigen::Array<float, 2 * kKernelReach, 1>;
  const Weights steps = Weights::LinSpaced(1 - kKernelReach, kKernelReach);
  for (int l = 0; l < result.rows(); ++l) {
    const double turns = (paths[l].delay + offset) * (1 / kTwoPi), place = (turns - std::floor(turns)) * bins;
    const int below = static_cast<int>(place);
    const Weights weights =
        ((steps - static_cast<float>(place - below)).square() * static_cast<float>(-0.5 / kKernelVariance))
            .exp();
    std::array<const float*, 2 * kKernelReach> sources;
    int bin = wrapped(below - kKernelReach + 1, bins);
    for (const float*& source : sources) {
      if (bin >= bins) bin = 0;
      source = values_.real(bin++);
    }
    for (int i = 0; i < result.row_stride(); i += 2 * simd::kLanes) {
      simd::Lanes sum;
      for (int k = 0; k < 2 * kKernelReach; ++k)
        sum = sum + simd::Lanes{simd::load(sources[k] + i), simd::load(sources[k] + i + simd::kLanes)} *
                        simd::splat(weights[k]);
      simd::store(result.real(l) + i, sum.re);
      simd::store(result.real(l) + i + simd::kLanes, sum.im);
    }
  }
  return result;
}

}  // namespace ckmap::fitting
