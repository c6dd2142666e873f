#include "signal/aperture.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

#include "linalg/values.hpp"

namespace ckmap {
namespace {

using Wave = std::array<double, 3>;  // the phase lag per unit of each coordinate

bool is_solid(const ArrayShape& array) {
  return std::ranges::any_of(array.coordinates, [](const auto& element) { return element[2] != 0; });
}

Wave wave_from(double azimuth, double elevation) {
  const double level = std::numbers::pi * std::cos(elevation);
  return {-level * std::sin(azimuth), std::numbers::pi * std::sin(elevation), -level * std::cos(azimuth)};
}

Wave wave_slope(const PathPoint& path, int axis) {
  if (axis == 1) return wave_from(path.u, path.v + kTwoPi / 4);
  const Wave wave = wave_from(path.u, path.v);
  return {wave[2], 0, -wave[0]};
}

double covariance_of(std::span<const double> first, std::span<const double> second) {
  const auto count = static_cast<double>(first.size());
  return std::inner_product(first.begin(), first.end(), second.begin(), 0.0) / count -
         std::accumulate(first.begin(), first.end(), 0.0) / count *
             std::accumulate(second.begin(), second.end(), 0.0) / count;
}

double width_of(double variance) { return std::sqrt(12 * variance + 1); }

}  // namespace

Aperture::Aperture(const ArrayShape& array)
    : widths_{1.0 * array.columns, 1.0 * array.rows, 1}, lobes_{widths_[0], widths_[1]} {
  if (array.coordinates.empty()) return;
  solid_ = is_solid(array);
  std::array<std::vector<double>, 3> positions;
  std::array<double, 3> variances;
  for (int axis = 0; axis < 3; ++axis) {
    positions[axis] = element_positions(array, axis);
    variances[axis] = covariance_of(positions[axis], positions[axis]);
    widths_[axis] = width_of(variances[axis]);
  }
  if (solid_) {
    // The finest lobes are those across the widest level extent. Overhead, it resolves elevation too.
    const double skew = covariance_of(positions[0], positions[2]), half = (variances[0] - variances[2]) / 2;
    const double level = width_of(variances[2] + half + std::hypot(half, skew));
    lobes_ = {std::numbers::pi * level, std::numbers::pi * std::max(level, widths_[1])};
    return;
  }
  for (int axis = 0; axis < 2; ++axis) {
    lobes_[axis] = widths_[axis];
    periodic_[axis] = std::ranges::all_of(positions[axis], [](double p) { return p == std::round(p); });
  }
}

std::vector<double> element_positions(const ArrayShape& array, int axis) {
  std::vector<double> positions(array.panel_size());
  if (array.coordinates.empty()) {
    for (int m = 0; axis < 2 && m < array.panel_size(); ++m)
      positions[m] = axis == 0 ? m / array.rows - array.columns / 2 : m % array.rows - array.rows / 2;
    return positions;
  }
  std::ranges::transform(array.coordinates, positions.begin(),
                         [&](const auto& point) { return point[axis]; });
  // A whole number, so that a lattice stays one.
  const double middle = std::round(std::accumulate(positions.begin(), positions.end(), 0.0) / array.columns);
  for (double& position : positions) position -= middle;
  return positions;
}

void ArrayShape::validate() const {
  constexpr double kMostLobes = 1 << 15, kFarthest = 1e6;
  if (columns < 1 || rows < 1 || polarizations < 1 || 1.0 * columns * rows * polarizations > 4096)
    throw std::invalid_argument("array: expected positive counts and at most 4096 antennas");
  if (coordinates.empty()) return;
  if (rows != 1 || std::ssize(coordinates) != columns)
    throw std::invalid_argument("array: expected one row, and coordinates for each of its columns");
  for (const auto& [a, b, c] : coordinates)
    if (!(std::abs(a) + std::abs(b) + std::abs(c) < kFarthest))
      throw std::invalid_argument("array: expected finite coordinates, as the map has them");
  if (const auto lobes = Aperture(*this).lobes(); !(lobes[0] * lobes[1] <= kMostLobes))
    throw std::invalid_argument("array: the elements are too far apart to search; leave out the coordinates");
}

std::vector<double> ArrayShape::column_positions() const { return element_positions(*this, 0); }

std::vector<double> ArrayShape::row_positions() const { return element_positions(*this, 1); }

void panel_steering(const ArrayShape& array, std::span<const PathPoint> paths, Matrix& steering) {
  thread_local Matrix factor;
  const bool solid = is_solid(array);
  std::vector<Wave> waves;
  waves.reserve(paths.size());
  for (const PathPoint& path : paths)
    waves.push_back(solid ? wave_from(path.u, path.v) : Wave{path.u, path.v});
  std::vector<double> lags(paths.size());
  for (int axis = 0; axis < (solid ? 3 : 2); ++axis) {
    std::ranges::transform(waves, lags.begin(), [&](const Wave& wave) { return wave[axis]; });
    make_phasors(element_positions(array, axis), lags, axis == 0 ? steering : factor);
    if (axis > 0) multiply_entries(factor, steering);
  }
}

Matrix steering_slopes(const ArrayShape& array, std::span<const PathPoint> paths, Matrix steering, int axis,
                       double unit) {
  if (!is_solid(array)) {
    std::vector<float> factors;
    for (const double position : element_positions(array, axis))
      factors.push_back(static_cast<float>(position * unit));
    return with_scaled_rows(factors, std::move(steering));
  }
  const auto a = element_positions(array, 0), b = element_positions(array, 1),
             c = element_positions(array, 2);
  for (int l = 0; l < steering.cols(); ++l) {
    const Wave slope = wave_slope(paths[l], axis);
    for (int m = 0; m < steering.rows(); ++m) {
      const double lag = a[m] * slope[0] + b[m] * slope[1] + c[m] * slope[2];
      steering.set(m, l, steering(m, l) * static_cast<float>(lag * unit));
    }
  }
  return steering;
}

}  // namespace ckmap
