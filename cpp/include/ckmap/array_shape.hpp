// The receiving array.
#pragma once

#include <array>
#include <vector>

namespace ckmap {

/// Antennas are ordered (polarization, column, row), row fastest. A panel is one polarization's elements.
struct ArrayShape {
  int columns = 1, rows = 1, polarizations = 1;
  /// Empty for a uniform panel. Any other layout is one row, with (a, b, c) for each of its columns: the
  /// map's `element_coordinates`. Where every c is zero, a path's response is exp(-1j (a u + b v)). Otherwise
  /// (u, v) are its azimuth and elevation, and the response is
  /// exp(1j pi (a sin(u) cos(v) - b sin(v) + c cos(u) cos(v))).
  std::vector<std::array<double, 3>> coordinates = {};

  int panel_size() const { return columns * rows; }
  int antennas() const { return panel_size() * polarizations; }
  /// Throws std::invalid_argument unless every count is positive, there are at most 4096 antennas, and the
  /// coordinates are finite, one for each element, and close enough together to be searched.
  void validate() const;
  /// Each element's column or row, or its a or b, counted from the middle of the panel.
  std::vector<double> column_positions() const;
  std::vector<double> row_positions() const;
};

}  // namespace ckmap
