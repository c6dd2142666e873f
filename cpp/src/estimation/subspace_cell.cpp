#include "estimation/subspace_cell.hpp"

#include <cmath>
#include <numeric>

#include "inference/khatri_rao.hpp"
#include "inference/path_set.hpp"
#include "linalg/eigenbasis.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

Matrix steering_at(std::span<const double> positions, std::span<const PathPoint> points) {
  Matrix steering;
  delay_steering(positions, points, steering);
  return steering;
}

DelaySubspace subspace_of(const Axis& band, std::span<const PathPoint> points, float truncation) {
  constexpr float kMarginTolerance = 1e-2f;
  std::vector<int> bins;
  for (const PathPoint& point : points)
    for (int step = -1; step <= 1; ++step) bins.push_back(band.nearest_bin(point.delay) + step);
  DelaySubspace subspace(band);
  subspace.include(band, close_gaps(band, bins, 0), 0, kMarginTolerance);
  subspace.include_vectors(steering_at(band.positions(), points), truncation);
  if (band.size() - subspace.dimension() < std::clamp(band.size() / 4, 1, 64)) {
    subspace.complete();
  } else {
    std::vector<double> delays;
    for (const PathPoint& point : points) delays.push_back(point.delay);
    subspace.tile(band, std::move(delays), truncation / 1000);
  }
  return subspace;
}

// Turns the basis so that the user is weakest in its last directions, which then sample the disturbance. What
// the paths miss is taken to lie near them. Returns its energy in each direction, if its power is one.
std::vector<float> sort_directions(const Axis& band, std::span<const PathPoint> points,
                                   std::span<const float> shares, DelaySubspace& subspace) {
  constexpr float kBlur = 0.6f, kFloorDecay = 6, kFloor = 2e-3f, kFarFloor = 1e-2f;  // in bins
  const std::vector<float> weights = roots_of(shares);
  const float total_weight = std::accumulate(weights.begin(), weights.end(), 0.0f);
  std::vector<PathPoint> grid;
  std::vector<float> powers;
  for (const int bin : subspace.bins()) {
    grid.push_back({band.grid_frequency(bin)});
    float power = 0, nearest = INFINITY;
    for (std::size_t l = 0; l < points.size(); ++l) {
      const auto apart = static_cast<float>(
          std::abs(std::remainder(grid.back().delay - points[l].delay, kTwoPi)) / band.grid_frequency(1));
      power += weights[l] / total_weight * std::exp(-apart * apart / (2 * kBlur * kBlur));
      nearest = std::min(nearest, apart);
    }
    powers.push_back(power + kFloor * (std::exp(-nearest / kFloorDecay) + kFarFloor));
  }
  Matrix coordinates;
  subspace.project(steering_at(band.positions(), grid), coordinates);
  Eigenbasis directions(gram_of(with_scaled_rows(roots_of(powers), evaluated(adjoint(coordinates)))));
  subspace.rotate(evaluated(conjugated(directions.rotation)));
  const float total = std::accumulate(directions.values.begin(), directions.values.end(), 1e-20f);
  for (float& value : directions.values)
    value = std::max(value / total, 1e-8f) * static_cast<float>(band.size());
  return directions.values;
}

}  // namespace

SubspaceCell::SubspaceCell(const EstimatorSettings& settings, const Axis& band, std::vector<PathPoint> paths,
                           std::span<const double> powers, float diffuse_share) {
  constexpr double kLeastShare = 1e-12;
  constexpr float kUnknownShare = 1e-2f;
  const double total = std::accumulate(powers.begin(), powers.end(), 0.0);
  for (PathPoint& path : paths) path.delay *= static_cast<double>(band.stride());
  for (int p = 0; p < settings.array.polarizations; ++p) {
    points.insert(points.end(), paths.begin(), paths.end());
    for (const double power : powers)
      shares.push_back(static_cast<float>(std::max(power / total, kLeastShare)));
  }
  const auto path_shares = std::span(shares).first(paths.size());
  const auto energy_in_row = [&](const Matrix& matrix, int row) {
    float sum = 0;
    for (int l = 0; l < std::ssize(paths); ++l) sum += path_shares[l] * std::norm(matrix(row, l));
    return sum;
  };

  subspace = subspace_of(band, paths, settings.truncation);
  if (fills_band()) direction_energies = sort_directions(band, paths, path_shares, subspace);
  const Matrix steering = steering_at(band.positions(), points);
  subspace.project(steering, delays);
  delay_gram = gram_of(delays);
  for (int d = 0; d < std::ssize(direction_energies); ++d)
    direction_energies[d] = energy_in_row(delays, d) +
                            (diffuse_share > 0 ? diffuse_share : kUnknownShare) * direction_energies[d];

  panel_steering(settings.array, paths, spatial);
  spatial = for_each_polarization(spatial, settings.array.polarizations);
  spatial_rows = evaluated(transposed(spatial));
  std::vector<double> outputs;
  for (const std::int64_t index : settings.output_subcarriers) outputs.push_back(band.position_of(index));
  output_delays = steering_at(outputs, points);
  output_gram =
      whole(entrywise_product(gram_of(spatial), outputs.empty() ? delay_gram : gram_of(output_delays)));

  if (settings.covariance_rule != CovarianceRule::delay_taps) return;
  Matrix spectrum;
  band.analyze(steering, spectrum);
  for (int bin = 0; bin < spectrum.rows(); bin += 2)
    tap_powers.push_back(energy_in_row(spectrum, bin) / static_cast<float>(band.size()));
}

std::size_t SubspaceCell::bytes() const {
  std::size_t total = sizeof(float) * tap_powers.size() + subspace.bytes();
  for (const Matrix* matrix : {&delays, &delay_gram, &spatial, &spatial_rows, &output_gram, &output_delays})
    total += matrix->bytes();
  return total;
}

}  // namespace ckmap
