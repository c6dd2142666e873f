// The likelihood of one polarization of one slot, in the cell's delay subspace, and its derivatives.
#pragma once

#include <Eigen/Core>
#include <array>
#include <span>
#include <vector>

#include "inference/gains.hpp"
#include "signal/delay_subspace.hpp"
#include "signal/whitening.hpp"

namespace ckmap {

/// Polarizations share paths and nothing else, so each is an observation of its own.
struct Panel {
  int slot = 0;
  Matrix coordinates;      // [element, direction]
  Matrix outside_scatter;  // of what lies outside the subspace
  std::vector<bool> dead;
  Whitener whitener;
  float scale = 0;  // a gain's prior variance is this times its path's power
  Matrix residual;  // like the coordinates, after the current paths
};

/// Steering vectors in the subspace. Slopes are per resolution cell and lack their factor -1j. They come in
/// three blocks of one column per path: by delay, by u and by v.
struct Dictionary {
  Dictionary(const Axis& band, const ArrayShape& array, const DelaySubspace& subspace,
             std::span<const PathPoint> points, bool with_slopes);

  Matrix delays, delay_rows, delay_gram, spatial;
  Matrix delay_slopes, spatial_slopes, delay_cross_gram, delay_slope_gram;
};

/// Widths of a resolution cell in delay, u and v.
std::array<double, 3> resolutions(const Axis& band, const ArrayShape& array);

/// Sums over panels.
struct FitStatistics {
  FitStatistics(int paths, bool with_slopes);

  double likelihood = 0;
  Eigen::ArrayXd evidence;     // per path: the log-likelihood that would be lost without it
  Eigen::ArrayXd gain_energy;  // MacKay's update of a power is this over the determination
  Eigen::ArrayXd determination;
  Eigen::VectorXd gradient;       // half the log-likelihood's
  Eigen::MatrixXf curvature;      // Gauss-Newton, with the gains projected out; lower triangle
  Eigen::VectorXd own_curvature;  // its diagonal if every other gain were fixed
};

class PanelSolver {
 public:
  /// Solves for the gains of `panel` as weighted by `whitener`.
  void solve(const Dictionary& dictionary, const Panel& panel, const Whitener& whitener,
             std::span<const float> powers);
  /// Adds the solved panel's share, with derivatives if the statistics have room for them. With `borrow`, the
  /// costly part of the curvature is that of the last panel that did not borrow, scaled to this one's noise.
  void accumulate(const Dictionary& dictionary, const Panel& panel, FitStatistics& statistics,
                  bool borrow = false);

  const GainPosterior& posterior() const { return posterior_; }
  const Matrix& residual() const { return residual_; }
  const Matrix& whitened_spatial() const { return whitened_spatial_; }

 private:
  void project_slopes(const Dictionary& dictionary, const Panel& panel);
  void accumulate_slopes(const Dictionary& dictionary, const Panel& panel, FitStatistics& statistics);

  GainPosterior posterior_;
  std::vector<float> variances_, slope_norms_;
  double lender_precision_ = 0;
  Matrix whitened_spatial_, whitened_, gram_, correlation_, residual_;
  Matrix slopes_, slope_gram_, cross_, explained_, pull_, block_, drag_, gains_;
};

}  // namespace ckmap
