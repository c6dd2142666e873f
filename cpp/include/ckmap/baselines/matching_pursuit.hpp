#pragma once

#include <Eigen/Core>

namespace ckmap::baselines {

/// A grid of atoms, each the Kronecker product of a delay, a column and a row response of unit norm.
struct GridDictionary {
  /// [2 delays - 1]: entry delays - 1 + k is the inner product of the delay responses d + k and d.
  Eigen::VectorXcd delay_overlaps;
  Eigen::MatrixXcd column_responses;  ///< [column, horizontal grid point]
  Eigen::MatrixXcd row_responses;     ///< [row, vertical grid point]
};

struct Pursuit {
  Eigen::Matrix<int, Eigen::Dynamic, 3, Eigen::RowMajor> atoms;  ///< [path, (delay, horizontal, vertical)]
  Eigen::MatrixXcd gains;                                        ///< [path, snapshot], by least squares
  double explained_energy = 0;                                   ///< summed over the snapshots
};

/// Orthogonal matching pursuit with one support for all snapshots.
///
/// `correlations` is [(column, row, delay), snapshot], delay fastest: each antenna's signal, correlated with
/// the delay responses. It should be of order one, and is used as the workspace. The pursuit ends after
/// `max_paths` atoms, or when no atom's squared correlation with the residual, summed over the snapshots,
/// exceeds `stop_level` or what single precision resolves.
///
/// Throws std::invalid_argument if the sizes disagree or a value is not finite.
Pursuit matching_pursuit(Eigen::MatrixXcf correlations, const GridDictionary& dictionary, int max_paths,
                         double stop_level);

}  // namespace ckmap::baselines
