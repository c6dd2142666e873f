// A cell's paths on a band and an array: all that can be computed before a slot arrives.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "inference/band.hpp"
#include "linalg/rows.hpp"
#include "signal/tiles.hpp"

namespace ckmap {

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
  Matrix correlate(const RowSource& signal, const Matrix& spatial_rows) const;
  std::size_t bytes() const;

  ArrayShape array;
  std::vector<double> delays;
  std::vector<float> shares;       // of the channel's power
  TiledMatrix delay_factor;        // T = exp(-1j position delay)
  Matrix steering, steering_rows;  // [antenna, column] and its transpose
  Matrix gram;                     // gains^H gram gains is the mean power of their channel
  std::optional<Parking> parking;
  std::vector<std::vector<float>> components;  // each path's share in each cell, if it joins several
};

/// Copies of a panel's matrix along the diagonal, one for each polarization.
Matrix for_each_polarization(const Matrix& panel, int polarizations);

inline Matrix phasors(std::span<const double> rows, std::span<const double> cols) {
  Matrix result;
  make_phasors(rows, cols, result);
  return result;
}

}  // namespace ckmap
