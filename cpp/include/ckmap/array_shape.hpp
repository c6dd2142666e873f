// The receiving array.
#pragma once

#include <vector>

namespace ckmap {

/// Antennas are ordered (polarization, column, row), row fastest. A panel is one polarization's elements.
struct ArrayShape {
  int columns = 1, rows = 1, polarizations = 1;

  int panel_size() const { return columns * rows; }
  int antennas() const { return panel_size() * polarizations; }
  /// Throws std::invalid_argument unless every count is positive and there are at most 4096 antennas.
  void validate() const;
  /// Each element's column or row, counted from the middle of the panel.
  std::vector<double> column_positions() const;
  std::vector<double> row_positions() const;
};

}  // namespace ckmap
