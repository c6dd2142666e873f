#include <cmath>
#include <map>
#include <numeric>

#include "inference/diffuse.hpp"
#include "inference/tuning.hpp"
#include "linalg/eigenbasis.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

std::vector<float> flattened_shares(const PathSet& paths) {
  std::vector<float> weights = roots_of(std::span(paths.shares).first(paths.paths()));
  const float total = std::accumulate(weights.begin(), weights.end(), 0.0f);
  for (float& weight : weights) weight /= total;
  return weights;
}

}  // namespace

double delay_bin(const Segment& segment) {
  return segment.axis.resolution() / static_cast<double>(2 * segment.axis.stride());
}

std::vector<Echo> echoes_around(const PathSet& paths, float power) {
  const std::vector<float> weights = flattened_shares(paths);
  std::vector<Echo> echoes;
  for (int l = 0; l < paths.paths(); ++l) echoes.push_back({paths.delays[l], power * weights[l]});
  return echoes;
}

Matrix delay_root(const Segment& segment, std::span<const Echo> echoes) {
  using tuning::kDelayBlur, tuning::kDelayReach;
  struct Bin {
    float blurred = 0, floor = 0;
  };
  std::map<std::int64_t, Bin> profile;
  const double width = delay_bin(segment);
  float total = 0;
  for (const Echo& echo : echoes) {
    total += echo.power;
    const std::int64_t centre = std::llround(echo.delay / width);
    for (std::int64_t place = centre - kDelayReach; place <= centre + 2 * kDelayReach; ++place) {
      const auto apart = static_cast<float>(std::abs(static_cast<double>(place) - echo.delay / width));
      Bin& bin = profile[place];
      bin.blurred += echo.power * std::exp(-apart * apart / (2 * kDelayBlur * kDelayBlur));
      bin.floor = std::max(bin.floor, tuning::kDelayFloor * std::exp(-apart / (2 * kDelayReach)));
    }
  }
  if (!(total > 0)) return Matrix(0, segment.axis.size());

  std::vector<double> delays;
  std::vector<float> powers;
  for (const auto& [place, bin] : profile) {
    delays.push_back(static_cast<double>(place * segment.axis.stride()) * width);
    powers.push_back(bin.blurred / total + bin.floor);
  }
  const Matrix atoms = with_scaled_rows(roots_of(powers), phasors(delays, segment.axis.positions()));
  const float unit = std::sqrt(total / std::accumulate(powers.begin(), powers.end(), 0.0f));
  return unit * low_rank(atoms, Eigenbasis::kResolution / 10).patterns;
}

Matrix spatial_spread(const PathSet& paths) {
  const ArrayShape& array = paths.array;
  const int size = array.panel_size();
  const Matrix rows = columns_of(rows_of(paths.steering_rows, 0, paths.paths()), 0, size);
  Matrix covariance =
      transposed(rows) * with_scaled_rows(flattened_shares(paths), evaluated(conjugated(rows)));
  std::vector<float> blurs(size);
  for (int lag = 0; lag < size; ++lag) {
    // Clusters spread less in elevation than in azimuth.
    const double across = tuning::kAngleBlur * kTwoPi * (lag / array.rows) / array.columns,
                 up = tuning::kAngleBlur * kTwoPi / 2 * (lag % array.rows) / array.rows;
    blurs[lag] = static_cast<float>(std::exp(-(across * across + up * up) / 2));
  }
  for (int m = 0; m < size; ++m) {
    for (int k = 0; k < size; ++k) {
      const int lag =
          std::abs(m / array.rows - k / array.rows) * array.rows + std::abs(m % array.rows - k % array.rows);
      covariance.set(m, k, covariance(m, k) * blurs[lag]);
    }
  }
  return for_each_polarization(plus_identity(tuning::kAngleFloor, std::move(covariance)),
                               array.polarizations);
}

Matrix spatial_spread(std::span<const Matrix> channels, int antennas) {
  Matrix scatter(antennas, antennas);
  for (const Matrix& channel : channels) add_scaled(gram_of(channel), 1, scatter);
  const auto mean = static_cast<float>(trace_of(scatter) / antennas);
  if (!std::isnormal(mean)) return plus_identity(1, Matrix(antennas, antennas));
  return plus_identity(tuning::kAngleFloor, 1 / mean * evaluated(conjugated(whole(std::move(scatter)))));
}

}  // namespace ckmap
