#include "inference/path_set.hpp"

#include <numeric>

#include "linalg/block_product.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

std::vector<double> delays_of_columns(std::span<const PathPoint> points, int polarizations) {
  std::vector<double> delays;
  for (int p = 0; p < polarizations; ++p)
    for (const PathPoint& point : points) delays.push_back(point.delay);
  return delays;
}

}  // namespace

DelayFactor::DelayFactor(const Band& band, std::span<const double> delays)
    : columns_(static_cast<int>(delays.size())) {
  constexpr int kTileRowsOfBand = 4 * kResourceBlock;
  constexpr double kRounding = 1e-10;
  std::vector<Matrix> bases;
  int widest = 0;
  for (int first = 0; first < band.size(); first += kTileRowsOfBand) {
    const int count = std::min(kTileRowsOfBand, band.size() - first);
    LowRank tile = low_rank(phasors(std::span(band.positions).subspan(first, count), delays), kRounding);
    widest = std::max(widest, tile.weights.cols());
    tiles_.push_back({first, first + count, std::move(tile.patterns)});
    bases.push_back(std::move(tile.weights));
  }
  bases_.reset(band.size(), widest);
  for (std::size_t i = 0; i < tiles_.size(); ++i) paste_columns(bases[i], 0, bases_, tiles_[i].first);
}

Matrix DelayFactor::times(const Matrix& by_column) const {
  Matrix by_row;
  by_row.reshape(bases_.rows(), by_column.cols());
  for (const auto& [first, end, coordinates] : tiles_)
    block_product(bases_, coordinates * by_column, by_row, {first, end}, {0, coordinates.rows()},
                  {0, by_row.padded_cols()}, Update::assign);
  return by_row;
}

Matrix DelayFactor::adjoint_times(const Matrix& by_row) const {
  Matrix by_column(columns_, by_row.cols()), by_vector;
  for (const auto& [first, end, coordinates] : tiles_) {
    by_vector.reshape(coordinates.rows(), by_row.cols());
    block_product(adjoint(bases_), by_row, by_vector, {0, coordinates.rows()}, {first, end},
                  {0, by_row.padded_cols()}, Update::assign);
    add_product(adjoint(coordinates), by_vector, by_column);
  }
  return by_column;
}

void DelayFactor::remove_span(Matrix& by_row) const {
  Matrix by_vector;
  const Range columns{0, by_row.padded_cols()};
  for (const auto& [first, end, coordinates] : tiles_) {
    const Range vectors{0, coordinates.rows()};
    by_vector.reshape(vectors.end, by_row.cols());
    block_product(adjoint(bases_), by_row, by_vector, vectors, {first, end}, columns, Update::assign);
    block_product(bases_, by_vector, by_row, {first, end}, vectors, columns, Update::subtract);
  }
}

int DelayFactor::dimension() const {
  int total = 0;
  for (const Tile& tile : tiles_) total += tile.coordinates.rows();
  return total;
}

std::size_t DelayFactor::bytes() const {
  std::size_t total = bases_.bytes();
  for (const Tile& tile : tiles_) total += sizeof tile + tile.coordinates.bytes();
  return total;
}

PathSet::PathSet(const Band& band, const ArrayShape& shape, std::span<const PathPoint> points,
                 std::span<const double> powers)
    : array(shape), delays(delays_of_columns(points, shape.polarizations)), delay_factor(band, delays) {
  constexpr double kLeastShare = 1e-12;  // keeps a prior's precision finite
  const double total = std::accumulate(powers.begin(), powers.end(), 0.0);
  for (int p = 0; p < array.polarizations; ++p)
    for (const double power : powers)
      shares.push_back(static_cast<float>(std::max(power / total, kLeastShare)));
  panel_steering(array, points, steering);
  steering = for_each_polarization(steering, array.polarizations);
  steering_rows = evaluated(transposed(steering));
  const float entries = static_cast<float>(band.size()) * static_cast<float>(array.antennas());
  gram = whole(1 / entries * entrywise_product(gram_of(phasors(band.positions, delays)), gram_of(steering)));
}

Matrix PathSet::channel(const Matrix& gains) const {
  return delay_factor.times(with_scaled_rows(gains, steering_rows));
}

Matrix PathSet::correlate(const Matrix& signal, const Matrix& spatial_rows) const {
  const Matrix by_column = delay_factor.adjoint_times(signal);
  Matrix correlation(1, columns());
  for (int l = 0; l < columns(); ++l) correlation.set(0, l, row_dot(spatial_rows, l, by_column, l));
  return correlation;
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
