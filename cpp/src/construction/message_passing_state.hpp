// What the steps of MessagePassing share.
#pragma once

#include "construction/path_source.hpp"
#include "inference/block_denoiser.hpp"

namespace ckmap {

struct Interferer {
  explicit Interferer(const Geometry& geometry) : source(geometry) {}

  PathSource source;
  SourcePilots pilots;
  double activity = 0;
  // Per gain, polarization by polarization: from the likelihood, from the prior, and their denoised product.
  std::vector<Gaussian> incoming, extrinsic, posterior;
};

struct ReceivedSlot {
  SourcePilots pilots;
  std::vector<Matrix> received, residuals;  // per polarization, [subcarrier, element]
  std::vector<Interferer> interferers;
};

struct MessagePassing::State {
  State(const Axis& band, const ArrayShape& array) : geometry(band, array), user(geometry) {}

  /// Gives paths that have just been added their first prior variances.
  void admit_new_paths();
  void update_gains_in(int slot);

  Geometry geometry;
  PathSource user;
  std::vector<ReceivedSlot> slots;
  int user_paths = 0, interferer_paths = 0;
  ModeSearch search = ModeSearch::local;

  double signal_power = 0, noise_variance = 0, interferer_power = 0, sparsity = 1;
  std::vector<float> powers;

  // Sums that step 2 leaves for step 4.
  std::vector<double> gain_energies;
  double expected_residual = 0;

  Matrix user_gram;  // for pilots of ones; empty when the paths have moved
};

}  // namespace ckmap
