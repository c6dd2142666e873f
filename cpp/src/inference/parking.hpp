// A parked user repeats its gains, up to a common factor. A cell's survey shows whether its users do, and
// each slot shows whether this one does.
#pragma once

#include <optional>
#include <vector>

#include "inference/gain_prior.hpp"
#include "inference/path_set.hpp"

namespace ckmap {

/// What a survey has seen of the gains of a PathSet's columns.
struct SurveyedGains {
  Matrix rows;  // whose Gram matrix is their scatter, with unit noise on an antenna's mean over the band
  double slots = 0;
  double width = 0;  // of the survey's band, in subcarriers
  double shift = 0;  // from the subcarrier at which they hold, to the middle of the PathSet's band
};

/// Empty unless the slots repeat most of their gains.
std::optional<Parking> learn_parking(const PathSet& paths, const SurveyedGains& survey);

/// The prior of a channel of that `power`, of which the share `fading` fades independently. The rest repeats
/// the patterns of `paths.parking`, which there must be for a share below one.
GainPrior gain_prior(const PathSet& paths, float power, float fading = 1);

/// Weighs shares of fading, from the survey's up to one, by their evidence.
class FadingShares {
 public:
  explicit FadingShares(const Parking& parking);

  /// For one mode of a port's motion: the upper triangle of its Gram matrix, and its correlations.
  void add(const PathSet& paths, float power, const Matrix& gram, const Matrix& correlation);
  /// The posterior mean. Its prior has the covariance of the mixture of all of theirs.
  float mean() const;

 private:
  std::vector<float> shares_;
  std::vector<double> log_odds_;
};

}  // namespace ckmap
