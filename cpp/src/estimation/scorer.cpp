#include "estimation/scorer.hpp"

#include "linalg/values.hpp"

namespace ckmap {
namespace {

constexpr int kFractions = Matrix::kPadding;  // of a bin: so many columns cost no more than one

// Valid until the next call: hundreds of cells are weighed, and most are too small to repay an allocation.
const GainPosterior& gains_of(const PathSet& paths, float power, const Matrix& gram,
                              const Matrix& correlation) {
  thread_local std::vector<float> variances;
  thread_local GainPosterior gains;
  variances = paths.shares;
  for (float& variance : variances) variance *= power;
  gains.factorize(gram, variances);
  gains.solve(correlation);
  return gains;
}

}  // namespace

LagTable::LagTable(const Axis& band, std::span<const float> weights) {
  std::vector<double> fractions;
  for (int i = 0; i < kFractions; ++i) fractions.push_back(-band.grid_frequency(i) / kFractions);
  band.analyze(with_scaled_rows(weights, phasors(band.positions(), fractions)), values_);
}

Complex LagTable::operator()(double lag) const {
  const int size = values_.rows() * kFractions;
  const double turns = lag * (1 / kTwoPi), place = (turns - std::floor(turns)) * size;
  const int below = static_cast<int>(place);
  const auto x = static_cast<float>(place - below);
  const auto at = [&](int i) {
    const auto wrapped = static_cast<unsigned>(i < 0 ? i + size : i < size ? i : i - size);
    return values_(static_cast<int>(wrapped / kFractions), static_cast<int>(wrapped % kFractions));
  };
  return x * (x - 1) / 6 * ((x + 1) * at(below + 2) - (x - 2) * at(below - 1)) +
         (x + 1) * (x - 2) / 2 * ((x - 1) * at(below) - x * at(below + 1));
}

Scorer::Scorer(const Observation& observation, const PortView& port)
    : observation_(observation), port_(port), whitener_(evaluated(transposed(port.wideband.shape.matrix()))) {
  const Axis& axis = observation.band->axis;
  const std::vector<float> precisions = port.wideband.precisions();
  for (const Pilots& pilots : port.modes) {
    std::vector<float> weights;
    for (const Complex product : pilot_products(observation, pilots, pilots, precisions))
      weights.push_back(product.real());
    const Matrix signal = matched(observation, weighted(pilots, precisions), port.signal);
    modes_.push_back({{axis, whitened(port.wideband, signal)}, {axis, weights}});
  }
}

Scorer::Statistics Scorer::statistics_of(const PathSet& paths, const Matrix& white_steering_rows,
                                         const Mode& mode) const {
  constexpr float kTableError = 2e-5f;  // so much more on the diagonal keeps G positive
  const int size = paths.columns();
  std::vector<PathPoint> points(size);
  for (int l = 0; l < size; ++l)
    points[l].delay = paths.delays[l] * static_cast<double>(observation_.band->axis.stride());
  Matrix sums = mode.sums.rows(points, 0);
  conjugate(sums);

  Statistics statistics{Matrix(size, size), Matrix(1, size)};
  for (int l = 0; l < size; ++l) {
    statistics.correlation.set(0, l, row_dot(white_steering_rows, l, sums, l));
    for (int k = l; k < size; ++k)
      statistics.gram.set(l, k,
                          mode.overlaps(points[l].delay - points[k].delay) *
                              row_dot(white_steering_rows, l, white_steering_rows, k));
    statistics.gram.real(l)[l] *= 1 + kTableError;
  }
  return statistics;
}

Score Scorer::operator()(const PathSet& paths, float power, bool synchronize) const {
  const Matrix steering_rows = paths.steering_rows * whitener_;
  Score score{0};
  PortFit fit;
  for (const Mode& mode : modes_) {
    auto [gram, correlation] = statistics_of(paths, steering_rows, mode);
    const GainPosterior& gains = gains_of(paths, power, gram, correlation);
    score.evidence += inner_product(gains.means(), correlation) - gains.log_determinant();
    if (synchronize) fit.sources.push_back({{}, std::move(gram)});
  }
  if (!synchronize) return score;

  fit.hypothesis.power = power;
  fit.modes = port_.modes;
  const Timing timing = measure_timing(observation_, paths, fit, port_.wideband, port_.signal, true);
  return {score.evidence + timing.gain, timing.offset.value_or(0)};
}

Matrix Scorer::estimate(const PathSet& paths, float power) const {
  const auto [gram, correlation] = statistics_of(paths, paths.steering_rows * whitener_, modes_.front());
  return paths.channel(gains_of(paths, power, gram, correlation).means());
}

}  // namespace ckmap
