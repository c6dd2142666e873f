#include "estimation/prepared_cell.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "inference/gains.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/eigensolver.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// Copies of the columns, one per polarization: side by side, or each on its own polarization's antennas.
Matrix per_polarization(const Matrix& columns, int polarizations, bool diagonal) {
  Matrix copies(columns.rows() * (diagonal ? polarizations : 1), columns.cols() * polarizations);
  for (int p = 0; p < polarizations; ++p)
    paste_columns(columns, p * columns.cols(), copies, diagonal ? p * columns.rows() : 0);
  return copies;
}

// Diffuse energy gathers around the paths, but more evenly than their powers.
std::vector<float> diffuse_weights(std::span<const float> powers) {
  std::vector<float> weights;
  for (const float power : powers) weights.push_back(std::sqrt(power));
  const float total = std::accumulate(weights.begin(), weights.end(), 0.0f);
  for (float& weight : weights) weight /= total;
  return weights;
}

}  // namespace

PreparedCell::PreparedCell(std::shared_ptr<const Estimator::Context> shared, CellDescription given,
                           std::span<const int> extra_bins)
    : context(std::move(shared)), description(std::move(given)) {
  // The diffuse share when the map does not know it, and the least that is assumed when it claims to.
  constexpr double kUnknownShare = 1e-2, kLeastShare = 1e-7, kLeastPower = 1e-12;
  const EstimatorSettings& settings = context->settings;
  std::erase_if(description.paths, [](const Path& path) { return path.power == 0; });
  for (const Path& path : description.paths) {
    points.push_back({path.delay_s / context->seconds_per_radian, path.u, path.v});
    total_power += path.power;
    if (!(std::abs(points.back().delay) + std::abs(path.u) + std::abs(path.v) < 1e9 && path.power > 0 &&
          std::isfinite(total_power)))
      throw std::invalid_argument(
          "paths: expected finite delays in seconds, finite angles and powers of at least 0");
  }
  for (int p = 0; p < settings.array.polarizations; ++p)
    for (const Path& path : description.paths)
      powers.push_back(static_cast<float>(std::max(path.power / total_power, kLeastPower)));
  const bool known = description.diffuse_power > 0 && total_power > 0;
  diffuse_share = static_cast<float>(
      known ? std::clamp(description.diffuse_power / total_power, kLeastShare, 1.0) : kUnknownShare);

  Matrix steering, part;
  delay_steering(context->band.positions(), points, steering);
  choose_subspace(extra_bins, steering);
  if (settings.method == Method::automatic || fills_band()) shape_diffuse_part();
  outside_shares = subspace.outside_shares(context->band);

  subspace.project(steering, part);
  delays = per_polarization(part, settings.array.polarizations, false);
  gram_matrix(delays, delay_gram);
  panel_steering(settings.array, points, part);
  spatial = per_polarization(part, settings.array.polarizations, true);
  assign(transposed(spatial), spatial_rows);
  if (context->interpolates()) prepare_interpolation();
  if (context->interpolates()) gram_matrix(output_delays, part);
  khatri_rao_gram(spatial, context->interpolates() ? part : delay_gram, output_gram);
  fill_lower_triangle(output_gram);

  const auto weighted_row_powers = [&](const Matrix& matrix, int row) {
    float total = 0;
    for (std::size_t l = 0; l < points.size(); ++l)
      total += powers[l] * std::norm(matrix(row, static_cast<int>(l)));
    return total;
  };
  for (int d = 0; d < subspace.dimension() && fills_band(); ++d)
    direction_energies.push_back(weighted_row_powers(delays, d) + diffuse_share * diffuse_delay[d]);
  if (settings.covariance_rule == CovarianceRule::delay_taps) {
    context->band.analyze(steering, part);
    for (int bin = 0; bin < part.rows(); bin += 2)
      tap_powers.push_back(weighted_row_powers(part, bin) / static_cast<float>(steering.rows()));
  }
}

int PreparedCell::distance_to_paths(int bin) const {
  const Axis& band = context->band;
  int nearest = band.grid_size();
  for (const PathPoint& point : points) {
    const int ahead = band.wrap_bin(bin - band.nearest_bin(point.delay));
    nearest = std::min({nearest, ahead, band.grid_size() - ahead});
  }
  return nearest;
}

void PreparedCell::choose_subspace(std::span<const int> extra_bins, const Matrix& steering) {
  const Axis& band = context->band;
  const bool diffuse = context->settings.method == Method::automatic;
  // Margins in bins. On a wide band they follow the channel, not the resolution.
  const int early = diffuse ? std::max(3, band.grid_size() / 128) : 1, late = diffuse ? 2 * early : 1;
  std::vector<int> bins(extra_bins.begin(), extra_bins.end());
  for (const PathPoint& point : points)
    for (int step = -early; step <= late; ++step) bins.push_back(band.nearest_bin(point.delay) + step);
  subspace = DelaySubspace(band);
  subspace.include(band, close_gaps(band, bins, diffuse ? 4 * early : 0), 0, diffuse ? 1e-7f : 1e-2f);
  subspace.include_vectors(steering, context->settings.truncation);
  if (band.size() - subspace.dimension() < std::clamp(band.size() / 4, 1, 64)) subspace.complete();
}

std::vector<PathPoint> PreparedCell::window_points() const {
  double centre = 0;
  for (std::size_t l = 0; l < points.size(); ++l) centre += powers[l] * points[l].delay;
  const double middle = centre + kTwoPi / 5;  // channels have tails
  std::vector<PathPoint> grid;
  for (const int bin : subspace.bins())
    grid.push_back({middle + std::remainder(context->band.grid_frequency(bin) - middle, kTwoPi)});
  return grid;
}

// Each path is blurred in delay and angle, over a floor that decays with the distance from the paths.
void PreparedCell::shape_diffuse_part() {
  constexpr float kDelayBlur = 0.6f, kFloorDecay = 6, kDelayFloor = 2e-3f, kFarFloor = 1e-2f;  // in bins
  constexpr double kAngleBlur = 0.3, kSpatialFloor = 0.02;  // in beamwidths
  const Axis& band = context->band;
  const ArrayShape& array = context->settings.array;
  const std::vector<float> weights = diffuse_weights(std::span(powers).first(points.size()));

  const std::vector<PathPoint> grid = window_points();
  std::vector<float> amplitudes;
  for (const PathPoint& bin : grid) {
    float power = 0, nearest = 1e6f;
    for (std::size_t l = 0; l < points.size(); ++l) {
      const auto apart = static_cast<float>(std::abs(std::remainder(bin.delay - points[l].delay, kTwoPi)) /
                                            band.grid_frequency(1));
      if (apart < 5 * kDelayBlur)
        power += weights[l] * std::exp(-apart * apart / (2 * kDelayBlur * kDelayBlur));
      nearest = std::min(nearest, apart);
    }
    amplitudes.push_back(std::sqrt(power + kDelayFloor * (std::exp(-nearest / kFloorDecay) + kFarFloor)));
  }
  Matrix steering, coordinates, rows, covariance, rotation;
  delay_steering(band.positions(), grid, steering);
  subspace.project(steering, coordinates);
  assign(adjoint(coordinates), rows);
  scale_rows(amplitudes, rows);
  gram_matrix(rows, covariance);
  diagonalize(covariance, diffuse_delay, rotation);
  conjugate(rotation);
  subspace.rotate(rotation);
  const float total = std::accumulate(diffuse_delay.begin(), diffuse_delay.end(), 1e-20f);
  for (float& value : diffuse_delay) value = std::max(value / total, 1e-8f) * static_cast<float>(band.size());

  panel_steering(array, points, steering);
  assign(adjoint(steering), rows);
  scale_rows(weights, rows);
  multiply(steering, rows, covariance);
  std::vector<float> blurs(array.panel_size());
  for (int lag = 0; lag < array.panel_size(); ++lag) {
    const double across = kAngleBlur * kTwoPi * (lag / array.rows) / array.columns,
                 up = kAngleBlur * kTwoPi / 2 * (lag % array.rows) / array.rows;
    blurs[lag] = static_cast<float>(std::exp(-(across * across + up * up) / 2));
  }
  for (int m = 0; m < array.panel_size(); ++m) {
    for (int k = 0; k < array.panel_size(); ++k) {
      const int lag =
          std::abs(m / array.rows - k / array.rows) * array.rows + std::abs(m % array.rows - k % array.rows);
      covariance.set(m, k, m == k ? Complex(1 + kSpatialFloor) : covariance(m, k) * blurs[lag]);
    }
  }
  diffuse_spatial = per_polarization(covariance, array.polarizations, true);
}

// A direction of the subspace continues to other subcarriers as the least-norm mixture of the window's
// delays.
void PreparedCell::prepare_interpolation() {
  Matrix steering, coordinates, rows, gram, mixture;
  delay_steering(context->output_positions, points, steering);
  output_delays = per_polarization(steering, context->settings.array.polarizations, false);
  if (context->settings.method != Method::automatic) return;

  const std::vector<PathPoint> grid = window_points();
  delay_steering(context->band.positions(), grid, steering);
  subspace.project(steering, coordinates);
  assign(adjoint(coordinates), rows);
  gram_matrix(rows, gram);
  GainPosterior inverse;
  inverse.factorize(gram, std::vector<float>(gram.rows(), 1e6f / static_cast<float>(context->band.size())));
  inverse.solve_columns(coordinates, rows);
  assign(adjoint(rows), mixture);
  delay_steering(context->output_positions, grid, steering);
  multiply(steering, mixture, output_basis);
}

std::size_t bytes_of(const PreparedCell& cell) {
  std::size_t total = sizeof cell + sizeof(float) * cell.outside_shares.size();
  for (const Matrix* matrix :
       {&cell.subspace.basis(), &cell.delays, &cell.delay_gram, &cell.spatial, &cell.spatial_rows,
        &cell.output_gram, &cell.diffuse_spatial, &cell.output_delays, &cell.output_basis})
    total += matrix->bytes();
  return total;
}

}  // namespace ckmap
