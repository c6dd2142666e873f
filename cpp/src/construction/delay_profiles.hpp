// Sparse Bayesian learning of the delay profiles of all transmitters in one slot, with antennas as snapshots.
#pragma once

#include <vector>

#include "inference/gains.hpp"
#include "signal/axis.hpp"

namespace ckmap {

class DelayProfiles {
 public:
  /// `modulations` is [transmitter, subcarrier], the user first, each of unit mean power or all zero.
  DelayProfiles(const Axis& band, const Matrix& modulations);

  /// [transmitter, bin] over the noise variance.
  const std::vector<float>& powers() const { return powers_; }
  /// Starts from those of another part of the band, if it has the same grid.
  void start_from(const std::vector<float>& powers);
  /// Learns the profiles from `signal` [subcarrier, antenna], starting from those it has.
  void learn(const Matrix& signal, int rounds);
  /// Applies the learned joint LMMSE filter: the user's part of `signal`, and what no transmitter explains.
  void separate(const Matrix& signal, Matrix& user, Matrix& residual);

  int transmitters() const { return transmitters_; }
  /// The dimensions of the band that a transmitter takes.
  double degrees_of_freedom(int transmitter) const;
  bool heard(int transmitter) const;
  bool shares_users_sequence(int transmitter) const { return same_sequence_[transmitter]; }

 private:
  struct Atom {
    int transmitter, bin;
  };

  void share_coherent_delays();
  void widen_coherent_profiles();
  void correlate(const Matrix& signal, int transmitter, Matrix& spectrum) const;
  bool add_peaks(const Matrix& residual);
  void solve();
  void update_powers();
  void subtract_fit(Matrix& signal);
  std::size_t at(int transmitter, int bin) const {
    return static_cast<std::size_t>(transmitter) * band_.grid_size() + band_.wrap_bin(bin);
  }

  const Axis& band_;
  const Matrix& modulations_;
  int transmitters_;
  Matrix overlaps_;              // [lag, pair of transmitters]: every Gram entry is one of these
  std::vector<bool> allowed_;    // [transmitter, bin]
  std::vector<float> powers_;    // [transmitter, bin], over the noise variance
  std::vector<Matrix> spectra_;  // of the signal, per transmitter
  std::vector<Atom> atoms_;
  GainPosterior posterior_;
  Matrix gains_, dictionary_;
  float noise_ = 0;
  std::vector<bool> same_sequence_;  // as the user's, per transmitter
};

}  // namespace ckmap
