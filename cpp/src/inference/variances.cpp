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

// An entry that is far beyond the largest of chance keeps what it has. Else a strong cluster from an
// unexpected direction would stay in the residual, and pass for interference.
float outstanding_energy(const Matrix& residual) {
  return static_cast<float>(2 * (tuning::kDecisive + std::log(residual.rows() * residual.cols())));
}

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

// Variances that are the product of a factor per row and one per column.
struct Separable {
  std::vector<float> by_row, by_column;
};

float mean_power(const DirectionPriors& priors) {
  return std::inner_product(priors.variances.begin(), priors.variances.end(), priors.energies.begin(), 0.0f) /
         static_cast<float>(priors.variances.size());
}

// The same power in every direction, and in all as much as the priors have.
Separable evenly_spread(const DirectionPriors& delay, const DirectionPriors& space, int padded_cols) {
  const auto evenly = [](const DirectionPriors& priors, std::size_t size) {
    std::vector<float> variances(size);
    std::ranges::transform(priors.energies, variances.begin(), [power = mean_power(priors)](float energy) {
      return energy > 0 ? power / energy : 0;
    });
    return variances;
  };
  return {evenly(delay, delay.energies.size()), evenly(space, padded_cols)};
}

// MacKay's update of the factor on `broad`, which starts at `level` and is drawn towards `expected`.
float learn_level(const Matrix& residual, const Separable& shaped, const Separable& broad, float level,
                  float expected) {
  const Packet outstanding = splat(outstanding_energy(residual));
  for (int round = 0; round < tuning::kVarianceRounds / 2; ++round) {
    Packet observed = splat(0), determined = splat(0);
    for (int d = 0; d < residual.rows(); ++d) {
      const auto entries = row(residual, d);
      const Packet of_shaped = splat(shaped.by_row[d]), of_broad = splat(level * broad.by_row[d]);
      for (int col = 0; col < residual.padded_cols(); col += kLanes) {
        const Packet own = pmul(of_broad, load(broad.by_column.data() + col));
        const Packet energy = norm(entries[col]);
        const Packet all =
            pmax(padd(own, pmul(of_shaped, load(shaped.by_column.data() + col))), psub(energy, outstanding));
        const Packet noise = pdiv(splat(1), padd(splat(1), all)), signal = pmul(own, noise);
        observed = padd(observed, pmul(pmul(energy, noise), signal));
        determined = padd(determined, signal);
      }
    }
    level = (level * predux(observed) + tuning::kBroadEntries * expected) /
            (predux(determined) + tuning::kBroadEntries);
  }
  return level;
}

}  // namespace

Matrix learn_signal_shares(const Matrix& residual, const DirectionPriors& delay, const DirectionPriors& space,
                           const DiffuseLevels& levels) {
  const std::vector<float>&delay_prior = delay.variances, &spatial_prior = space.variances;
  const float least_scale = levels.least_scale;
  const int rows = residual.rows(), cols = residual.cols();
  Separable shaped{delay_prior, std::vector<float>(residual.padded_cols())};
  std::vector<float>&by_row = shaped.by_row, &by_column = shaped.by_column;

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

  const Separable broad = evenly_spread(delay, space, residual.padded_cols());
  const float level = levels.broad_share > 0
                          ? learn_level(residual, shaped, broad, std::min(levels.broad_share, 1.0f) * scale,
                                        levels.broad_share * least_scale)
                          : 0;

  const float outstanding = outstanding_energy(residual);
  Matrix shares(rows, cols);
  for (int d = 0; d < rows; ++d) {
    float* __restrict out = shares.real(d);
    const float *re = residual.real(d), *im = residual.imag(d);
    for (int m = 0; m < cols; ++m) {
      const float learned = by_row[d] * by_column[m] + level * broad.by_row[d] * broad.by_column[m];
      const float variance = std::max(learned, re[m] * re[m] + im[m] * im[m] - outstanding);
      out[m] = variance / (1 + variance);
    }
  }
  return shares;
}

}  // namespace ckmap
