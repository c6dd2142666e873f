// G = sum over blocks b of (T_b^H T_b) .* (A^H Q_b^-1 A), between the paths of two sources.
#pragma once

#include <span>

#include "inference/disturbance.hpp"
#include "inference/path_set.hpp"

namespace ckmap {

/// Paths as a disturbance lets them be seen.
struct SeenPaths {
  SeenPaths(const Observation& observation, const PathSet& paths, const Disturbance& disturbance);

  const PathSet* paths;
  Matrix steering;  // W A
  Matrix
      filters;    // [column, antenna]: its transpose, or that of W^H W A if the disturbance has no directions
  Matrix phases;  // [block, column]: T at each block's first subcarrier
  Matrix nulled;  // [direction, column]: u^H W A, times the phase at the direction's block
};

/// `products` are the two sources' pilot_products under the disturbance's precisions. With `hermitian`, the
/// sources are the same, and only the upper triangle is computed.
Matrix gram_between(const Observation& observation, const Disturbance& disturbance, const SeenPaths& left,
                    const SeenPaths& right, std::span<const Complex> products, bool hermitian);

}  // namespace ckmap
