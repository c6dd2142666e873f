// The steps of the paper's Algorithm 1 on one cell.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "inference/von_mises.hpp"
#include "signal/axis.hpp"
#include "signal/slot.hpp"

namespace ckmap {

/// Beliefs about a path's delay (a frequency along the band's Axis), u and v.
using PathBelief = std::array<VonMises, 3>;

/// Expects received signals and pilots of about unit power. Call one start, then the five steps in turn.
class MessagePassing {
 public:
  /// Copies the slots. With no interferers in the batch, interference counts as noise.
  MessagePassing(const SlotBatch& batch, const Axis& band, const ArrayShape& array, int user_paths,
                 int interferer_paths);
  ~MessagePassing();

  /// Informative priors for the first user paths, which also start at the priors' means. Call before a start.
  void set_priors(std::span<const PathBelief> priors);
  /// The paper's start: sharp beliefs at random places, and a global search for every mode thereafter.
  void start_randomly(std::uint64_t seed);
  /// Takes peaks of the residual's periodogram in turn for the user and each interferer.
  void start_greedily();

  /// Step 1: the von Mises beliefs of all paths.
  void update_path_beliefs();
  /// Step 2: the joint Gaussian belief of each slot's gains.
  void update_gains();
  /// Step 3: the block-sparse prior's messages to the interferers' gains.
  void denoise_interferers();
  /// Step 4: EM for the noise variance and the powers.
  void learn_variances();
  /// Step 5: EM for the sparsity, or the paper's fixed value in the first iteration.
  void learn_sparsity(bool first_iteration);

  std::vector<PathBelief> beliefs() const;
  std::vector<double> powers() const;
  double noise_variance() const;
  double sparsity() const;
  /// Per interferer, the probability of being on, averaged over the slots.
  std::vector<double> interferer_activity() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace ckmap
