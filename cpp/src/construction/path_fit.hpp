// The default builder's work on one cell: paths shared by all slots, fitted by their marginal likelihood.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "signal/axis.hpp"
#include "signal/slot.hpp"

namespace ckmap {

/// Delays and offsets are frequencies along the band's Axis. Powers are in the units of received / pilots.
class PathFit {
 public:
  /// Copies the slots, none of which may be all zero, cancels their listed interferers, finds the delay
  /// window and moves the slots into its subspace. The other steps may follow in any order.
  PathFit(const SlotBatch& batch, const Axis& band, const ArrayShape& array);
  ~PathFit();

  /// How much the correlation of two slots' delay-beam profiles gains, on average, from shifting one of them.
  double misalignment(double range) const;
  /// Shifts the slots so that their profiles match, finds the window again and drops the paths.
  void align(double range);

  /// Replaces the paths, for a start from an older map. Only the ratios of the powers matter.
  void seed(std::span<const PathPoint> points, std::span<const double> powers);
  /// Adds as paths up to `count` peaks of the residual that the last step left.
  void add_paths(int count);
  /// Damped Gauss-Newton steps on all paths together. Returns the gain in log-likelihood.
  double refine(int steps);
  /// Removes paths that the evidence does not support, then the weakest beyond `limit`.
  void prune(int limit);
  /// Updates each slot's power and its disturbance covariance from the residual.
  void reweight();
  /// Moves each slot to its likeliest offset. Returns how many slots had none.
  int synchronize(double range);

  /// The share of an unseen slot's energy that the paths would leave.
  double expected_error();

  const std::vector<PathPoint>& points() const;
  std::vector<double> powers() const;
  /// The mean timing offset that has been removed from the slots.
  double mean_offset() const;
  /// The delay bins of the window, as frequencies.
  std::vector<double> window() const;
  /// Of what is left beside the user after cancellation, in the units of `received`.
  double noise_variance() const;
  const std::vector<double>& interferer_activity() const;
  bool pilot_collision() const;
  bool dead_antenna() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ckmap
