#include "estimation/scorer.hpp"

#include "linalg/values.hpp"

namespace ckmap {

Scorer::Scorer(const Observation& observation, const PortView& port)
    : observation_(observation), port_(port) {
  const std::vector<float> precisions = port.wideband.precisions();
  for (const Pilots& pilots : port.modes) {
    Mode& mode = modes_.emplace_back();
    mode.white = whitened(port.wideband, matched(observation, weighted(pilots, precisions), port.signal));
    for (const Complex product : pilot_products(observation, pilots, pilots, precisions))
      mode.weights.push_back(product.real());
  }
}

Score Scorer::operator()(const PathSet& paths, bool synchronize) const {
  const Matrix steering = lower_product(port_.wideband.shape.matrix(), paths.steering);
  const Matrix spatial = gram_of(steering), steering_rows = evaluated(transposed(steering));
  const Matrix delays = paths.delay_factor.times(plus_identity(1, Matrix(paths.columns(), paths.columns())));
  std::vector<float> variances = paths.shares;
  for (float& variance : variances) variance *= port_.power;

  Score score{0};
  PortFit fit;
  GainPosterior posterior;
  for (const auto& [white, weights] : modes_) {
    Matrix gram = entrywise_product(gram_of(with_scaled_rows(roots_of(weights), delays)), spatial);
    const Matrix correlation = paths.correlate(white, steering_rows);
    posterior.factorize(gram, variances);
    posterior.solve(correlation);
    score.evidence += inner_product(posterior.means(), correlation) - posterior.log_determinant();
    if (synchronize) fit.sources.push_back({{}, std::move(gram)});
  }
  if (!synchronize) return score;

  fit.hypothesis.power = port_.power;
  fit.modes = port_.modes;
  const Timing timing = measure_timing(observation_, paths, fit, port_.wideband, port_.signal, true);
  return {score.evidence + timing.gain, timing.offset.value_or(0)};
}

}  // namespace ckmap
