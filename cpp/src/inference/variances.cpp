#include "inference/variances.hpp"

#include <cmath>
#include <numeric>

#include "inference/tuning.hpp"
#include "linalg/lanes.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

using namespace simd;

// The two sides of MacKay's update, per row or per column: the posterior energy over the prior variance, and
// the number of entries that the data determine.
struct Tally {
  std::vector<float> observed, determined;
};

template <bool kByColumn>
Tally tally(const Matrix& residual, const std::vector<float>& by_row, const std::vector<float>& by_column) {
  Tally sums;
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
  return sums;
}

float total(const std::vector<float>& values) { return std::accumulate(values.begin(), values.end(), 0.0f); }

}  // namespace

Matrix learn_signal_shares(const Matrix& residual, std::span<const float> delay_prior,
                           std::span<const float> spatial_prior, float least_scale) {
  const int rows = residual.rows(), cols = residual.cols();
  std::vector<float> by_row(delay_prior.begin(), delay_prior.end()), by_column(residual.padded_cols());

  float scale = 1;
  for (int round = 0;; ++round) {
    for (int m = 0; m < cols; ++m) by_column[m] = scale * spatial_prior[m];
    if (round == tuning::kVarianceRounds) break;
    const Tally sums = tally<true>(residual, by_row, by_column);
    scale =
        std::max((scale * total(sums.observed) + least_scale) / (total(sums.determined) + 1), least_scale);
  }

  // A row that plainly holds more than the prior expects starts there; the update would take long to climb.
  const std::vector<float> energies = energies_by_row(residual);
  const auto chance = static_cast<float>(std::pow(std::sqrt(cols) + std::sqrt(tuning::kDecisive), 2));
  const float spread = total(by_column);
  for (int d = 0; d < rows && spread > 0; ++d)
    by_row[d] = std::max(by_row[d], (energies[d] - chance) / spread);

  const auto updated = [](const Tally& sums, int i, float value, float prior) {
    return (value * sums.observed[i] + tuning::kPriorEntries * prior) /
           (sums.determined[i] + tuning::kPriorEntries);
  };
  for (int round = 0; round < tuning::kVarianceRounds / 3; ++round) {
    const Tally of_rows = tally<false>(residual, by_row, by_column);
    for (int d = 0; d < rows; ++d) by_row[d] = updated(of_rows, d, by_row[d], delay_prior[d]);
    const Tally of_columns = tally<true>(residual, by_row, by_column);
    for (int m = 0; m < cols; ++m)
      by_column[m] = updated(of_columns, m, by_column[m], scale * spatial_prior[m]);
  }

  // An entry that is far beyond the largest of chance keeps what it has. Else a strong cluster from an
  // unexpected direction would stay in the residual, and pass for interference.
  const auto outstanding = static_cast<float>(2 * (tuning::kDecisive + std::log(rows * cols)));
  Matrix shares(rows, cols);
  for (int d = 0; d < rows; ++d) {
    float* __restrict out = shares.real(d);
    const float *re = residual.real(d), *im = residual.imag(d);
    for (int m = 0; m < cols; ++m) {
      const float variance = std::max(by_row[d] * by_column[m], re[m] * re[m] + im[m] * im[m] - outstanding);
      out[m] = variance / (1 + variance);
    }
  }
  return shares;
}

}  // namespace ckmap
