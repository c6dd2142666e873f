#include <cmath>
#include <map>
#include <numeric>

#include "inference/diffuse.hpp"
#include "inference/tuning.hpp"
#include "linalg/eigenbasis.hpp"
#include "linalg/values.hpp"
#include "signal/aperture.hpp"

namespace ckmap {
namespace {

std::vector<float> flattened_shares(const PathSet& paths) {
  std::vector<float> weights = roots_of(std::span(paths.shares).first(paths.paths()));
  const float total = std::accumulate(weights.begin(), weights.end(), 0.0f);
  for (float& weight : weights) weight /= total;
  return weights;
}

// A Gaussian spread of the directions weakens the correlation of distant elements.
void blur_in_angle(const ArrayShape& array, Matrix& covariance) {
  const std::array<double, 3> widths = Aperture(array).widths();
  const auto blur = [&](double a, double b, double c) {
    // Clusters spread less in elevation than in azimuth.
    const double across = a / widths[0], up = b / widths[1] / 2, ahead = c / widths[2];
    const double spread = tuning::kAngleBlur * kTwoPi;
    return static_cast<float>(std::exp(-spread * spread * (across * across + up * up + ahead * ahead) / 2));
  };
  const int size = array.panel_size(), rows = array.rows;
  std::vector<float> by_lag;  // a uniform panel has only as many lags as elements
  for (int lag = 0; array.coordinates.empty() && lag < size; ++lag)
    by_lag.push_back(blur(lag / rows, lag % rows, 0));
  const auto between = [&](int m, int k) {
    if (!by_lag.empty()) return by_lag[std::abs(m / rows - k / rows) * rows + std::abs(m % rows - k % rows)];
    const auto &one = array.coordinates[m], &other = array.coordinates[k];
    return blur(one[0] - other[0], one[1] - other[1], one[2] - other[2]);
  };
  for (int m = 0; m < size; ++m)
    for (int k = 0; k < size; ++k) covariance.set(m, k, covariance(m, k) * between(m, k));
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
  blur_in_angle(array, covariance);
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
