// The subcarriers on which channels are modelled, and the ways in which they are divided.
#pragma once

#include <cstdint>
#include <vector>

#include "signal/axis.hpp"

namespace ckmap {

inline constexpr int kResourceBlock = 12;

/// Rows [first, first + axis.size()) of a band, short enough for a dense basis of their delays.
struct Segment {
  int first;
  Axis axis;
};

/// Its rows are the subcarriers in ascending order. Delays along it are in radians per subcarrier.
struct Band {
  /// The indices may come in any order, and more than once.
  Band(std::vector<std::int64_t> subcarriers, double spacing_hz);

  int size() const { return static_cast<int>(indices.size()); }
  int row_of(std::int64_t index) const;
  /// Resource blocks are counted from the lowest subcarrier.
  int resource_block_of(int row) const {
    return static_cast<int>((indices[row] - indices[0]) / kResourceBlock);
  }
  int resource_blocks() const { return resource_block_of(size() - 1) + 1; }

  std::vector<std::int64_t> indices;
  Axis axis;
  std::vector<double> positions;  // in subcarriers from the middle
  std::vector<Segment> segments;
  double spacing_hz, seconds_per_radian;
};

}  // namespace ckmap
