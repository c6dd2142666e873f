// What the steps of PathFit share.
#pragma once

#include "construction/panel_model.hpp"
#include "construction/path_fit.hpp"
#include "signal/peak_search.hpp"

namespace ckmap {

struct PathFit::State {
  State(const Axis& band, const ArrayShape& array) : band(band), array(array), beams(array), subspace(band) {}

  int num_paths() const { return static_cast<int>(points.size()); }
  int outside_samples() const { return band.size() - subspace.dimension(); }
  std::span<const Panel> panels_of(std::size_t slot) const {
    return std::span(panels).subspan(slot * array.polarizations, array.polarizations);
  }
  Dictionary dictionary(std::span<const PathPoint> at, bool with_slopes = false) const {
    return {band, array, subspace, at, with_slopes};
  }

  void compress();
  /// Splits a slot into its panels' coordinates and outside scatter.
  void split_slot(int slot);
  void update_whiteners();
  void update_whitener(Panel& panel, float users_share) const;
  float users_share_of_residual() const;
  /// Solves all panels for these paths and stores their residuals.
  FitStatistics evaluate(std::span<const PathPoint> at, std::span<const float> with_powers, bool with_slopes);
  /// Where the damped Gauss-Newton step leads.
  std::vector<PathPoint> stepped(const FitStatistics& statistics, double with_damping) const;
  /// Whether two paths lie within so many resolution cells in delay and in both angles.
  bool neighbours(int path, int other, double cells) const;
  /// The evidence that a path needs to be kept.
  double required_evidence(int path, const Eigen::ArrayXd& evidence) const;

  /// What leaving out one slot at a time shows of the error, beyond doubt, and what the noise must hide of
  /// it.
  double measured_error(const FitStatistics& all) const;
  double noise_limited_error(const FitStatistics& all) const;

  Axis band;
  ArrayShape array;
  BeamGrid beams;
  std::vector<Slot> slots;
  std::vector<double> offsets, activity;
  bool collision = false;

  DelaySubspace subspace;
  std::vector<Panel> panels;  // slot by slot, polarization fastest

  std::vector<PathPoint> points;
  std::vector<float> powers;
  double damping = 1e-2;
};

}  // namespace ckmap
