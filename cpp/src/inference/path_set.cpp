#include "inference/path_set.hpp"

#include <numeric>

#include "linalg/values.hpp"

namespace ckmap {
namespace {

std::vector<double> delays_of_columns(std::span<const PathPoint> points, int polarizations) {
  std::vector<double> delays;
  for (int p = 0; p < polarizations; ++p)
    for (const PathPoint& point : points) delays.push_back(point.delay);
  return delays;
}

TiledMatrix tiled_steering(const Band& band, std::span<const double> delays) {
  TileBasis tiles(band.positions, delays);
  Matrix coordinates = tiles.analyze(phasors(band.positions, delays));
  return {std::move(tiles), std::move(coordinates)};
}

Matrix dots_of_rows(const Matrix& left, const Matrix& right) {
  Matrix dots(1, left.rows());
  for (int l = 0; l < left.rows(); ++l) dots.set(0, l, row_dot(left, l, right, l));
  return dots;
}

}  // namespace

PathSet::PathSet(const Band& band, const ArrayShape& shape, std::span<const PathPoint> points,
                 std::span<const double> powers)
    : array(shape),
      delays(delays_of_columns(points, shape.polarizations)),
      delay_factor(tiled_steering(band, delays)) {
  constexpr double kLeastShare = 1e-12;  // keeps a prior's precision finite
  const double total = std::accumulate(powers.begin(), powers.end(), 0.0);
  for (int p = 0; p < array.polarizations; ++p)
    for (const double power : powers)
      shares.push_back(static_cast<float>(std::max(power / total, kLeastShare)));
  panel_steering(array, points, steering);
  steering = for_each_polarization(steering, array.polarizations);
  steering_rows = evaluated(transposed(steering));
  const float entries = static_cast<float>(band.size()) * static_cast<float>(array.antennas());
  gram = whole(1 / entries * entrywise_product(gram_of(delay_factor.coordinates), gram_of(steering)));
}

Matrix PathSet::channel(const Matrix& gains) const {
  return delay_factor.times(with_scaled_rows(gains, steering_rows));
}

Matrix PathSet::correlate(const Matrix& signal, const Matrix& spatial_rows) const {
  return dots_of_rows(spatial_rows, delay_factor.adjoint_times(signal));
}

Matrix PathSet::correlate(const RowSource& signal, const Matrix& spatial_rows) const {
  return dots_of_rows(spatial_rows, adjoint(delay_factor.coordinates) *
                                        delay_factor.tiles.analyze(signal, spatial_rows.cols()));
}

std::size_t PathSet::bytes() const {
  return sizeof *this + delay_factor.bytes() + steering.bytes() + steering_rows.bytes() + gram.bytes() +
         (parking ? parking->patterns.bytes() : 0);
}

Matrix for_each_polarization(const Matrix& panel, int polarizations) {
  Matrix copies(panel.rows() * polarizations, panel.cols() * polarizations);
  for (int p = 0; p < polarizations; ++p) paste_columns(panel, p * panel.cols(), copies, p * panel.rows());
  return copies;
}

}  // namespace ckmap
