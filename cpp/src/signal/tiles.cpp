#include "signal/tiles.hpp"

#include "linalg/rows.hpp"
#include "linalg/values.hpp"
#include "signal/axis.hpp"

namespace ckmap {
namespace {

constexpr int kRowsOfTile = 48;

Matrix basis_of_tile(std::span<const double> steps, std::span<const double> delays, double tolerance) {
  Matrix steering, inverse;
  make_phasors(steps, delays, steering);
  const Matrix vectors = low_rank(steering, tolerance).weights;
  // The last ones are made of little more than rounding errors, and are not quite orthogonal to the first.
  Matrix factor = gram_of(vectors);
  if (!cholesky(factor)) return plus_identity(1, Matrix(steering.rows(), steering.rows()));
  invert_cholesky(factor, inverse);
  return vectors * evaluated(adjoint(inverse));
}

}  // namespace

TileBasis::TileBasis(std::span<const double> positions, std::span<const double> delays, double tolerance) {
  std::vector<double> last_steps;
  for (int first = 0, vectors = 0; first < std::ssize(positions); first += kRowsOfTile) {
    const Range rows{first, std::min(first + kRowsOfTile, static_cast<int>(positions.size()))};
    std::vector<double> steps;
    for (int n = rows.begin; n < rows.end; ++n) steps.push_back(positions[n] - positions[first]);
    if (steps != last_steps) bases_.push_back(basis_of_tile(steps, delays, tolerance));
    last_steps = std::move(steps);
    tiles_.push_back({rows, {vectors, vectors + bases_.back().cols()}, static_cast<int>(bases_.size()) - 1});
    vectors = tiles_.back().vectors.end;
  }
}

double TileBasis::cost() const {
  double total = 0;
  for (const Tile& tile : tiles_) total += tile.rows.size() * tile.vectors.size();
  return total;
}

std::size_t TileBasis::bytes() const {
  std::size_t total = tiles_.size() * sizeof(Tile);
  for (const Matrix& basis : bases_) total += basis.bytes();
  return total;
}

// A tile goes with the piece in which it begins.
template <class Work>
void TileBasis::for_each_tile(int cols, const Work& work) const {
  for_each_piece(Pieces(tiles_.back().rows.end, 2 * cols), [&](Range rows) {
    for (int t = (rows.begin + kRowsOfTile - 1) / kRowsOfTile; t * kRowsOfTile < rows.end; ++t)
      work(tiles_[t]);
  });
}

void TileBasis::analyze_tile(const Tile& tile, const Matrix& by_row, Matrix& coordinates,
                             RowShifts shifts) const {
  block_product(adjoint(bases_[tile.basis]), by_row, coordinates, {0, tile.vectors.size()},
                {0, tile.rows.size()}, {0, by_row.padded_cols()}, Update::assign, shifts);
}

void TileBasis::synthesize_tile(const Tile& tile, const Matrix& coordinates, int first, Matrix& by_row,
                                Update update) const {
  block_product(bases_[tile.basis], coordinates, by_row, {0, tile.rows.size()}, {0, tile.vectors.size()},
                {0, by_row.padded_cols()}, update, {first, tile.rows.begin});
}

Matrix TileBasis::analyze(const Matrix& by_row) const {
  Matrix coordinates;
  coordinates.reshape(dimension(), by_row.cols());
  for_each_tile(by_row.cols(), [&](const Tile& tile) {
    analyze_tile(tile, by_row, coordinates, {tile.rows.begin, tile.vectors.begin});
  });
  return coordinates;
}

Matrix TileBasis::analyze(const RowSource& by_row, int cols) const {
  Matrix coordinates;
  coordinates.reshape(dimension(), cols);
  for_each_tile(cols, [&](const Tile& tile) {
    analyze_tile(tile, by_row(tile.rows), coordinates, {0, tile.vectors.begin});
  });
  return coordinates;
}

Matrix TileBasis::synthesize(const Matrix& coordinates) const {
  Matrix by_row;
  by_row.reshape(tiles_.back().rows.end, coordinates.cols());
  for_each_tile(by_row.cols(), [&](const Tile& tile) {
    synthesize_tile(tile, coordinates, tile.vectors.begin, by_row, Update::assign);
  });
  return by_row;
}

void TileBasis::subtract(const Matrix& coordinates, Matrix& by_row) const {
  for_each_tile(by_row.cols(), [&](const Tile& tile) {
    synthesize_tile(tile, coordinates, tile.vectors.begin, by_row, Update::subtract);
  });
}

void TileBasis::remove_span(Matrix& by_row) const {
  for_each_tile(by_row.cols(), [&](const Tile& tile) {
    Matrix coordinates;
    coordinates.reshape(tile.vectors.size(), by_row.cols());
    analyze_tile(tile, by_row, coordinates, {tile.rows.begin, 0});
    synthesize_tile(tile, coordinates, 0, by_row, Update::subtract);
  });
}

Matrix TiledMatrix::times(const Matrix& by_column) const { return tiles.synthesize(coordinates * by_column); }

Matrix TiledMatrix::adjoint_times(const Matrix& by_row) const {
  return adjoint(coordinates) * tiles.analyze(by_row);
}

}  // namespace ckmap
