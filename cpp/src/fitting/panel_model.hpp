// The log-evidence of one panel for given paths, and its derivatives.
#pragma once

#include <Eigen/Core>

#include "fitting/scene.hpp"
#include "inference/gains.hpp"

namespace ckmap::fitting {

/// [direction, path]: a table's vectors in the panel's coordinates, with its timing offset.
Matrix covered_delays(const Scene& scene, const DelayTable& table, const Panel& panel,
                      std::span<const PathPoint> points);

/// Steering vectors as a panel sees them. Slopes are per resolution cell and lack their factor -1j. They come
/// in three blocks of one column per path: by delay, by u and by v.
struct Dictionary {
  Dictionary(const Scene& scene, const Panel& panel, std::span<const PathPoint> points,
             bool with_slopes = false);
  bool serves(const Panel& panel) const { return panel.coverage == coverage && panel.offset == offset; }

  int coverage;
  double offset;
  Matrix delays, delay_rows, delay_gram, spatial;
  Matrix spatial_slopes, delay_cross_gram, delay_slope_gram;
  /// The conjugates of the first two blocks of the delays' slopes. The third is as the second.
  Matrix pulling;
};

struct PanelSolution {
  Matrix whitened_spatial;
  GainPosterior posterior;
  std::vector<Matrix> gains, whitened_residuals;  ///< for each snapshot
  double likelihood = 0;
};

/// The gains have the prior variances `widening * panel.scale * powers`.
PanelSolution solve_panel(const Dictionary& dictionary, const Panel& panel, std::span<const float> powers,
                          float widening = 1);
/// What the solution leaves of the first snapshot.
Matrix residual_of(const Dictionary& dictionary, const Panel& panel, const PanelSolution& solution);

/// The costly part of a panel's curvature, which does not depend on its signal.
struct SlopeGeometry {
  Matrix gram;               ///< of the slopes, less what a change of the gains can imitate
  std::vector<float> norms;  ///< the slopes' own energies
  Matrix drag;               ///< the slopes of the Occam term
  float precision = 0;       ///< of the panel that this was computed for
};
SlopeGeometry slope_geometry(const Dictionary& dictionary, const Panel& panel, const PanelSolution& solution);

/// Sums over panels.
struct FitStatistics {
  FitStatistics(int paths, bool with_slopes);
  void add(const Panel& panel, const PanelSolution& solution);
  /// The residual pulls a path along its slope, and the Occam term of the evidence drags.
  void add_pull(const Dictionary& dictionary, const Panel& panel, const PanelSolution& solution);
  void add_geometry(const Panel& panel, const PanelSolution& solution, const SlopeGeometry& geometry);
  /// MacKay's update of the paths' powers.
  std::vector<float> powers() const;

  double likelihood = 0;
  Eigen::ArrayXd evidence;  ///< per path: the log-likelihood that would be lost without it
  Eigen::ArrayXd gain_energy, determination;
  Eigen::VectorXd gradient;       ///< half the log-likelihood's
  Eigen::VectorXd drag;           ///< the Occam term's share of it
  Eigen::MatrixXf curvature;      ///< Gauss-Newton, with the gains projected out; lower triangle
  Eigen::VectorXd own_curvature;  ///< its diagonal if every other gain were fixed
};

/// The curvature and the drag change slowly, and may be taken from the statistics of `nearby` paths.
FitStatistics evaluate(const Scene& scene, std::span<const Panel> panels, const PathSet& paths,
                       bool with_slopes = false, const FitStatistics* nearby = nullptr);

}  // namespace ckmap::fitting
