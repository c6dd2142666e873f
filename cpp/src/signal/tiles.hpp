// Over a few resource blocks, the steering vectors of a cell's delays have a low rank. A matrix of them, or
// of their mixtures, is therefore held tile by tile, which makes its products about three times cheaper.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "linalg/block_product.hpp"

namespace ckmap {

/// Makes some rows of a matrix that is never held whole. Several threads may call it at once.
using RowSource = std::function<Matrix(Range)>;

/// An orthonormal basis for exp(-1j position delay) on each tile of a band. Coordinates are [basis vector of
/// all tiles, column].
class TileBasis {
 public:
  /// It leaves the share `tolerance` of the energy of all the delays.
  TileBasis(std::span<const double> positions, std::span<const double> delays, double tolerance = 1e-10);

  int dimension() const { return tiles_.back().vectors.end; }
  /// Multiplications for each column, in `analyze` or `synthesize`.
  double cost() const;
  std::size_t bytes() const;

  Matrix analyze(const Matrix& by_row) const;
  Matrix analyze(const RowSource& by_row, int cols) const;
  Matrix synthesize(const Matrix& coordinates) const;
  /// by_row -= synthesize(coordinates)
  void subtract(const Matrix& coordinates, Matrix& by_row) const;
  /// The same for its own coordinates, in one pass.
  void remove_span(Matrix& by_row) const;

 private:
  struct Tile {
    Range rows, vectors;
    int basis;  // tiles whose positions are shifted copies share one
  };

  template <class Work>
  void for_each_tile(int cols, const Work& work) const;
  void analyze_tile(const Tile& tile, const Matrix& by_row, Matrix& coordinates, RowShifts shifts) const;
  void synthesize_tile(const Tile& tile, const Matrix& coordinates, int first, Matrix& by_row,
                       Update update) const;

  std::vector<Tile> tiles_;
  std::vector<Matrix> bases_;  // [row of the tile, basis vector]
};

/// The [row of the band, column] matrix tiles.synthesize(coordinates).
struct TiledMatrix {
  Matrix times(const Matrix& by_column) const;
  Matrix adjoint_times(const Matrix& by_row) const;
  std::size_t bytes() const { return tiles.bytes() + coordinates.bytes(); }

  TileBasis tiles;
  Matrix coordinates;
};

}  // namespace ckmap
