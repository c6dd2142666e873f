// One prior from the paths of several cells.
#pragma once

#include "estimation/prepared_cell.hpp"

namespace ckmap {

struct Ingredient {
  const PreparedCell* cell;
  double weight;       // all add up to one
  double later_s = 0;  // added to its delays
};

/// A cell whose paths have a covariance near the weighted mean of the cells', and which has them as its
/// components. Paths that a slot with `energy` times its disturbance could not tell apart are joined.
std::shared_ptr<const PreparedCell> blend(const std::shared_ptr<const Estimator::Context>& context,
                                          std::span<const Ingredient> ingredients, double energy);

}  // namespace ckmap
