// One slot against one prepared cell. Holds all the workspace, so that a warm solver allocates nothing.
#pragma once

#include "estimation/prepared_cell.hpp"
#include "inference/gains.hpp"
#include "inference/timing.hpp"
#include "signal/whitening.hpp"

namespace ckmap {

/// Works in the slot's units. Begin with `split`, then take Q from `estimate_disturbance` or `whitener()`.
class SlotSolver {
 public:
  /// Whitened energies beyond the disturbance's, and the uncertainty of both.
  struct Fit {
    double signal = 0, unexplained = 0, doubt = 0;
  };

  void split(const PreparedCell& cell, const Slot& slot);
  void estimate_disturbance();
  /// Both of the above, enough for `solve_paths`, unless it returns false.
  bool split_and_estimate_quickly(const PreparedCell& cell, const Slot& slot);
  Whitener& whitener() { return whitener_; }

  /// The paper's estimator.
  void solve_paths();
  /// Paths and diffuse part, with the prior's level checked against the slot.
  void solve_paths_and_diffuse();
  /// The slot's offset within `range` of zero. With `coarse`, the user's own signal counts as disturbance,
  /// since it may lie anywhere; otherwise Q must have been estimated.
  TimingEstimate search_offset(double range, bool coarse);
  /// After a solve: marks antennas that hold noise alone where the paths expect a signal. True if it did.
  bool mark_deaf_antennas(std::vector<bool>& dead);
  /// Whether the slot holds a signal outside the cell's window.
  bool has_missing_delays();

  /// The estimate [output subcarrier, antenna] of the last solve.
  void synthesize(Matrix& channel);
  double posterior_variance() const { return posterior_variance_; }
  /// The posterior variance, and what the model cannot describe.
  double error_variance() const { return posterior_variance_ + model_error_; }
  const Fit& fit() const { return fit_; }
  /// Q at the level of the samples, whole, with dead antennas made unusable.
  void disturbance_covariance(Matrix& covariance) const;

 private:
  double nominal_power() const;
  double checked_power(double signal, double doubt) const;
  void factorize(double power);
  void step_towards_joint_gains();
  double output_entries() const;

  const PreparedCell* cell_ = nullptr;
  const Slot* slot_ = nullptr;
  Whitener whitener_;
  GainPosterior posterior_;
  Fit fit_;
  double posterior_variance_ = 0, model_error_ = 0, sample_power_ = 0;
  std::vector<float> variances_, eigenvalues_, delay_prior_, energies_;
  Matrix coordinates_, outside_, scatter_, samples_, spectrum_;
  Matrix spatial_, spatial_rows_, gram_, correlation_, gains_, estimate_;
  Matrix rotation_, transform_, work_, other_, whitened_, residual_, noise_shares_;
};

}  // namespace ckmap
