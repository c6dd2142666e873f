// One prior from the paths of several cells.
#pragma once

#include "estimation/prepared_cell.hpp"

namespace ckmap {

struct Ingredient {
  const PreparedCell* cell;
  double weight;       // all add up to one
  double later_s = 0;  // added to its delays
};

/// Paths whose covariance is near the weighted mean of the cells'. Those that a slot with `energy` times its
/// disturbance could not tell apart are joined.
CellDescription blend(const Estimator::Context& context, std::span<const Ingredient> ingredients,
                      double energy);

}  // namespace ckmap
