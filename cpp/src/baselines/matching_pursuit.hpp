// Orthogonal matching pursuit on a delay-angle grid.
#pragma once

#include <array>
#include <complex>
#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap::baselines {

/// A grid of atoms, each the Kronecker product of a delay, a column and a row response of unit norm.
struct GridDictionary {
  /// [2 delays - 1]: entry delays - 1 + k is the inner product of the delay responses d + k and d.
  std::span<const std::complex<double>> delay_overlaps;
  Matrix column_responses;  ///< [column, horizontal grid point]
  Matrix row_responses;     ///< [row, vertical grid point]
};

struct Pursuit {
  std::vector<std::array<int, 3>> atoms;    ///< [path, (delay, horizontal, vertical)]
  std::vector<std::complex<double>> gains;  ///< [path, snapshot], row-major, by least squares
  double explained_energy = 0;              ///< summed over the snapshots
};

/// Finds one support for all snapshots.
///
/// `correlations` is [(snapshot, column, row), delay]: each antenna's signal, correlated with the delay
/// responses. It should be of order one, and is used as the workspace. The pursuit ends after `max_paths`
/// atoms, or when no atom's squared correlation with the residual, summed over the snapshots, exceeds
/// `stop_level` or what single precision resolves. Input that is not finite gives a meaningless result.
///
/// Throws std::invalid_argument if the sizes disagree.
Pursuit matching_pursuit(Matrix correlations, const GridDictionary& dictionary, int max_paths,
                         double stop_level);

}  // namespace ckmap::baselines
