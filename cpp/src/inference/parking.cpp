#include "inference/parking.hpp"

#include <cmath>

#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap {

GainPrior gain_prior(const PathSet& paths, float power, float fading) {
  GainPrior prior{paths.shares};
  for (float& variance : prior.variances) variance *= fading * power;
  if (fading >= 1) return prior;
  const float repeated = (1 - fading) * power;
  for (int l = 0; l < paths.columns(); ++l) prior.variances[l] += repeated * paths.parking->doubts[l];
  prior.patterns = paths.parking->patterns;
  prior.variances.insert(prior.variances.end(), prior.patterns.rows(), repeated);
  return prior;
}

FadingShares::FadingShares(const Parking& parking) {
  const double range = -std::log(parking.fading);
  const int steps = std::max(static_cast<int>(std::lround(range / std::log(tuning::kFadingStep))), 2);
  for (int step = 0; step <= steps; ++step) {
    shares_.push_back(static_cast<float>(std::exp(-range * step / steps)));
    const double between = (1 - tuning::kStillParked - tuning::kDrivenOff) / (steps - 1);
    log_odds_.push_back(std::log(step == 0       ? tuning::kDrivenOff
                                 : step == steps ? tuning::kStillParked
                                                 : between));
  }
}

void FadingShares::add(const PathSet& paths, float power, const Matrix& gram, const Matrix& correlation) {
  for (std::size_t i = 0; i < shares_.size(); ++i) {
    const GainPrior prior = gain_prior(paths, power, shares_[i]);
    const Matrix extended = extended_correlations(prior, correlation);
    GainPosterior posterior = factorized(prior, gram);
    posterior.solve(extended);
    log_odds_[i] += inner_product(posterior.means(), extended) - posterior.log_determinant();
  }
}

float FadingShares::mean() const {
  const double best = std::ranges::max(log_odds_);
  double total = 0, weighted = 0;
  for (std::size_t i = 0; i < shares_.size(); ++i) {
    const double odds = std::exp(log_odds_[i] - best);
    total += odds, weighted += odds * shares_[i];
  }
  // The patterns are not worth a second solve beside that much fading.
  return weighted < (1 - tuning::kFaint) * total ? static_cast<float>(weighted / total) : 1;
}

}  // namespace ckmap
