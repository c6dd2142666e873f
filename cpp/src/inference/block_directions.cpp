#include "inference/block_directions.hpp"

#include <cmath>

#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// The energy of the strongest direction in white values [row, column] of unit power.
double largest_of_noise(int rows, int columns) { return std::pow(std::sqrt(rows) + std::sqrt(columns), 2); }

}  // namespace

Neighbourhood find_directions(Matrix samples, int live_antennas, int limit, Block& block,
                              Matrix& directions) {
  const int count = samples.rows();
  const int most = std::min({limit, live_antennas - 1, (count - 1) / 2});
  const auto freedom = [&](int rank) { return 1.0 * (count - rank) * (live_antennas - rank); };
  Deflation deflation(std::move(samples));
  double left = deflation.energy_left();
  for (int rank = 0; rank < most && left > 0; ++rank) {
    const double edge = largest_of_noise(count - rank, live_antennas - rank);
    const double strongest = deflation.find();
    if (!(strongest > edge * (left - strongest) / freedom(rank + 1))) break;
    deflation.remove();
    left = deflation.energy_left();
    directions.set_row(block.first_direction + block.directions++, deflation.pattern(), 0);
  }
  return {count, live_antennas, left / freedom(block.directions), freedom(block.directions)};
}

Neighbourhood find_directions_within(const SplitBySpan& split, Range elements, int limit, Block& block,
                                     Matrix& directions) {
  const int count = elements.size(), width = split.basis.rows();
  const int most = std::min({limit, width, (count - 1) / 2});
  const double noise = split.level_outside(elements);
  Deflation deflation(rows_of(split.coordinates, elements.begin, count));
  for (int rank = 0; rank < most && deflation.energy_left() > 0; ++rank) {
    const double strongest = deflation.find();
    if (!(strongest > largest_of_noise(count - rank, width - rank) * noise)) break;
    deflation.remove();
    // Directions this weak owe much of their energy to the noise in their row and column.
    const auto own = static_cast<float>(1 - (count + width - 2 * rank) * noise / strongest);
    directions.set_row(block.first_direction + block.directions++,
                       (std::sqrt(own) * deflation.pattern()) * split.basis, 0);
  }
  const double outer_freedom = 1.0 * count * split.outer_width;
  const double freedom = outer_freedom + (count - block.directions) * (width - block.directions);
  return {count, width, (noise * outer_freedom + deflation.energy_left()) / freedom, freedom};
}

}  // namespace ckmap
