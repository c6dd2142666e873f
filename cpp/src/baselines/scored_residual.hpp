// The residual of a matching pursuit, with every atom's squared correlation with it, over all snapshots.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "baselines/matching_pursuit.hpp"

namespace ckmap::baselines {

class ScoredResidual {
 public:
  /// Takes the [(snapshot, column, row), delay] correlations. The dictionary must outlive it.
  ScoredResidual(Matrix correlations, const GridDictionary& dictionary);

  /// Forms the scores anew, which clears the rounding errors of `subtract`.
  void refresh();
  /// Removes amounts[s] times an [antenna, delay] direction from each snapshot s.
  void subtract(const Matrix& direction, std::span<const Complex> amounts);

  float best_score() const;
  /// The (delay, horizontal, vertical) of the first atom that has this score.
  std::array<int, 3> atom_with(float score) const;
  Complex at(int snapshot, int antenna, int delay) const {
    return residual_(snapshot * antennas_ + antenna, delay);
  }

 private:
  /// Adds Re(conj(a) b) to each score, with a and b the atom's correlations with one snapshot of each signal.
  void add_beam_products(const Matrix& first, const Matrix& second, int snapshot);

  const GridDictionary& dictionary_;
  int antennas_;
  std::size_t beams_;
  Matrix residual_, change_;
  std::vector<float> scores_;  // [vector of delays, vertical, horizontal, lane]
};

}  // namespace ckmap::baselines
