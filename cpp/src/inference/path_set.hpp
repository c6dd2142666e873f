// A cell's paths on a band and an array: all that can be computed before a slot arrives.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "inference/band.hpp"
#include "linalg/rows.hpp"

namespace ckmap {

/// The [row of the band, column] matrix T = exp(-1j position delay). Over a few resource blocks it has a low
/// rank, so it is held tile by tile, which makes its products about three times cheaper.
class DelayFactor {
 public:
  DelayFactor(const Band& band, std::span<const double> delays);

  /// T * by_column
  Matrix times(const Matrix& by_column) const;
  /// T^H * by_row
  Matrix adjoint_times(const Matrix& by_row) const;
  /// Takes out of `by_row` all that any mixture of T's columns could be, tile by tile.
  void remove_span(Matrix& by_row) const;
  /// How many of the band's dimensions that takes.
  int dimension() const;
  std::size_t bytes() const;

 private:
  struct Tile {
    int first, end;
    Matrix coordinates;  // [basis vector, column]
  };
  std::vector<Tile> tiles_;
  Matrix bases_;  // [row of the band, basis vector of its tile]
  int columns_;
};

/// What the users of a cell repeat, for a channel of unit power. See parking.hpp.
struct Parking {
  Matrix patterns;            // [pattern, column]
  std::vector<float> doubts;  // per column: the variance of the patterns' errors
  float fading = 1;           // the share of the power that the survey's slots did not repeat
};

/// It has a column for each path and polarization, path fastest.
struct PathSet {
  /// Delays are in radians per subcarrier. There must be a path, and all powers must be above zero.
  PathSet(const Band& band, const ArrayShape& array, std::span<const PathPoint> points,
          std::span<const double> powers);

  int columns() const { return steering.cols(); }
  int paths() const { return columns() / array.polarizations; }
  /// [row of the band, antenna] for a row of gains.
  Matrix channel(const Matrix& gains) const;
  /// The row of sums over subcarriers and antennas of conj(T) * signal * conj(spatial), where `spatial_rows`
  /// is [column, antenna].
  Matrix correlate(const Matrix& signal, const Matrix& spatial_rows) const;
  std::size_t bytes() const;

  ArrayShape array;
  std::vector<double> delays;
  std::vector<float> shares;  // of the channel's power
  DelayFactor delay_factor;
  Matrix steering, steering_rows;  // [antenna, column] and its transpose
  Matrix gram;                     // gains^H gram gains is the mean power of their channel
  std::optional<Parking> parking;
};

/// Copies of a panel's matrix along the diagonal, one for each polarization.
Matrix for_each_polarization(const Matrix& panel, int polarizations);

inline Matrix phasors(std::span<const double> rows, std::span<const double> cols) {
  Matrix result;
  make_phasors(rows, cols, result);
  return result;
}

}  // namespace ckmap
