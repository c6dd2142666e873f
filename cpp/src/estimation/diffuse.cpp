#include "estimation/diffuse.hpp"

#include <cmath>
#include <numeric>

#include "linalg/lanes.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

using namespace simd;

// The two sides of MacKay's update, per row or per column: the posterior energy over the prior variance, and
// the number of entries that the data determine.
struct Tally {
  std::vector<float> observed, determined;
};

template <bool kByColumn>
void tally(const Matrix& residual, const std::vector<float>& by_row, const std::vector<float>& by_column,
           Tally& sums) {
  const int cols = residual.padded_cols();
  sums.observed.assign(kByColumn ? cols : residual.rows(), 0);
  sums.determined.assign(sums.observed.size(), 0);
  float *const observed = sums.observed.data(), *const determined = sums.determined.data();
  for (int d = 0; d < residual.rows(); ++d) {
    const auto entries = row(residual, d);
    const Packet factor = splat(by_row[d]);
    Packet energy = splat(0), count = splat(0);
    for (int col = 0; col < cols; col += kLanes) {
      const Packet variance = pmul(factor, load(by_column.data() + col));
      const Packet noise = pdiv(splat(1), padd(splat(1), variance)), signal = pmul(variance, noise);
      const Packet seen = pmul(pmul(norm(entries[col]), noise), signal);
      if constexpr (kByColumn) {
        store(observed + col, padd(load(observed + col), seen));
        store(determined + col, padd(load(determined + col), signal));
      } else {
        energy = padd(energy, seen);
        count = padd(count, signal);
      }
    }
    if constexpr (!kByColumn) observed[d] = predux(energy), determined[d] = predux(count);
  }
}

float total(const std::vector<float>& values) { return std::accumulate(values.begin(), values.end(), 0.0f); }

}  // namespace

void learn_noise_shares(const Matrix& residual, std::span<const float> delay_prior,
                        std::span<const float> spatial_prior, float least_scale, Matrix& noise_shares) {
  // The prior counts as this many determined entries, for the overall scale and for each factor.
  constexpr float kScaleInertia = 1, kFactorInertia = 4;
  constexpr int kScaleRounds = 7, kFactorRounds = 2;
  thread_local Tally sums;
  thread_local std::vector<float> by_row, by_column, energies;
  const int rows = residual.rows(), cols = residual.cols();
  by_row.assign(delay_prior.begin(), delay_prior.end());
  by_column.assign(residual.padded_cols(), 0);

  float scale = 1;
  for (int round = 0; round <= kScaleRounds; ++round) {
    for (int m = 0; m < cols; ++m) by_column[m] = scale * spatial_prior[m];
    if (round == kScaleRounds) break;
    tally<true>(residual, by_row, by_column, sums);
    scale = (scale * total(sums.observed) + kScaleInertia * least_scale) /
            (total(sums.determined) + kScaleInertia);
    scale = std::max(scale, least_scale);
  }

  // A row that plainly holds more than the prior expects starts there; the update would take long to climb.
  row_energies(residual, energies);
  const float chance = static_cast<float>(cols) + 4 * std::sqrt(static_cast<float>(cols)) + 2,
              spread = total(by_column);
  for (int d = 0; d < rows && spread > 0; ++d)
    by_row[d] = std::max(by_row[d], (energies[d] - chance) / spread);

  const auto update = [](float value, float prior, int i) {
    return (value * sums.observed[i] + kFactorInertia * prior) / (sums.determined[i] + kFactorInertia);
  };
  for (int round = 0; round < kFactorRounds; ++round) {
    tally<false>(residual, by_row, by_column, sums);
    for (int d = 0; d < rows; ++d) by_row[d] = update(by_row[d], delay_prior[d], d);
    tally<true>(residual, by_row, by_column, sums);
    for (int m = 0; m < cols; ++m) by_column[m] = update(by_column[m], scale * spatial_prior[m], m);
  }

  noise_shares.reset(rows, cols);
  for (int d = 0; d < rows; ++d) {
    float* __restrict out = noise_shares.real(d);
    for (int m = 0; m < cols; ++m) out[m] = 1 / (1 + by_row[d] * by_column[m]);
  }
}

}  // namespace ckmap
