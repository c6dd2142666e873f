#include "estimation/scorer.hpp"

#include "linalg/lanes.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

constexpr int kFractions = Matrix::kPadding;  // of a bin: so many columns cost no more than one

// Valid until the next call: hundreds of cells are weighed, and most are too small to repay an allocation.
std::span<const float> variances_of(const PathSet& paths, float power) {
  thread_local std::vector<float> variances;
  variances = paths.shares;
  for (float& variance : variances) variance *= power;
  return variances;
}

}  // namespace

LagTable::LagTable(const Axis& band, std::span<const float> weights) {
  std::vector<double> fractions;
  for (int i = 0; i < kFractions; ++i) fractions.push_back(-band.grid_frequency(i) / kFractions);
  Matrix table;  // [bin, fraction of a bin]
  band.analyze(with_scaled_rows(weights, phasors(band.positions(), fractions)), table);
  const std::size_t size = static_cast<std::size_t>(table.rows()) * kFractions;
  values_.resize(size + 4);
  table.store(values_.data() + 1);
  values_[0] = values_[size];
  std::copy_n(&values_[1], 3, &values_[size + 1]);
  places_per_step_ = static_cast<double>(size) * 0x1p-48;
}

LagTable::Phase LagTable::phase_of(double lag) {
  const double turns = lag * (1 / kTwoPi);
  return static_cast<Phase>(static_cast<std::uint64_t>((turns - std::floor(turns)) * 0x1p48) << 16);
}

Complex LagTable::operator()(Phase lag) const {
  using Weights = Eigen::Array<float, 8, 1>;
  // Lagrange's weights as polynomials, each twice: for a real and an imaginary part.
  alignas(32) static constexpr float kTerms[4][8] = {
      {-1 / 6.f, -1 / 6.f, 0.5f, 0.5f, -0.5f, -0.5f, 1 / 6.f, 1 / 6.f},
      {0.5f, 0.5f, -1, -1, 0.5f, 0.5f, 0, 0},
      {-1 / 3.f, -1 / 3.f, -0.5f, -0.5f, 1, 1, -1 / 6.f, -1 / 6.f},
      {0, 0, 1, 1, 0, 0, 0, 0}};
  const auto term = [](int i) { return Weights::Map(kTerms[i]); };
  const double place = static_cast<double>(static_cast<std::int64_t>(lag >> 16)) * places_per_step_;
  const int below = static_cast<int>(place);
  const auto x = static_cast<float>(place - below);
  const Weights parts = (((term(0) * x + term(1)) * x + term(2)) * x + term(3)) *
                        Weights::Map(reinterpret_cast<const float*>(&values_[below]));
  const Eigen::Array4f halves = parts.head<4>() + parts.tail<4>();
  return {halves[0] + halves[2], halves[1] + halves[3]};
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

Matrix Scorer::bordered_gram(const PathSet& paths, const Matrix& white_steering_rows,
                             const Mode& mode) const {
  constexpr float kTableError = 2e-5f;  // so much more on the diagonal keeps G positive
  const int size = paths.columns();
  thread_local std::vector<PathPoint> points;
  thread_local std::vector<LagTable::Phase> phase_buffer;
  thread_local std::vector<Complex> dot_buffer;
  points.resize(size), phase_buffer.resize(size), dot_buffer.resize(size);
  const std::span phases(phase_buffer);
  for (int l = 0; l < size; ++l) {
    points[l].delay = paths.delays[l] * static_cast<double>(observation_.band->axis.stride());
    phases[l] = LagTable::phase_of(points[l].delay);
  }
  Matrix sums = mode.sums.rows(points, 0);
  conjugate(sums);

  Matrix gram(size, size + 1);
  for (int l = 0; l < size; ++l) {
    const auto dots = std::span(dot_buffer).first(size - l);
    dots_with_row(white_steering_rows, l, white_steering_rows, l, dots);
    for (int k = l; k < size; ++k) gram.set(l, k, mode.overlaps(phases[l] - phases[k]) * dots[k - l]);
    gram.real(l)[l] *= 1 + kTableError;
    gram.set(l, size, row_dot(white_steering_rows, l, sums, l));
  }
  return gram;
}

void Scorer::prefetch(const PathSet& paths) {
  constexpr std::ptrdiff_t kMostFloats = 1024;  // by then the processor fetches ahead by itself
  const Matrix& rows = paths.steering_rows;
  for (std::ptrdiff_t i = 0; i < std::min(rows.rows() * rows.row_stride(), kMostFloats);
       i += Matrix::kPadding)
    simd::prefetch(rows.real(0) + i);
  simd::prefetch(paths.delays.data());
  simd::prefetch(paths.shares.data());
}

Score Scorer::operator()(const PathSet& paths, float power, bool synchronize) const {
  const Matrix steering_rows = paths.steering_rows * whitener_;
  Score score{0};
  PortFit fit;
  for (const Mode& mode : modes_) {
    const Matrix gram = bordered_gram(paths, steering_rows, mode);
    score.evidence += log_evidence(gram, variances_of(paths, power));
    if (synchronize) fit.sources.push_back({{}, columns_of(gram, 0, paths.columns())});
  }
  if (!synchronize) return score;

  fit.hypothesis.power = power;
  fit.modes = port_.modes;
  const Timing timing = measure_timing(observation_, paths, fit, port_.wideband, port_.signal, true);
  return {score.evidence + timing.gain, timing.offset.value_or(0)};
}

Matrix Scorer::estimate(const PathSet& paths, float power) const {
  const Matrix gram = bordered_gram(paths, paths.steering_rows * whitener_, modes_.front());
  GainPosterior gains;
  gains.factorize(columns_of(gram, 0, paths.columns()), variances_of(paths, power));
  gains.solve(evaluated(transposed(columns_of(gram, paths.columns(), 1))));
  return paths.channel(gains.means());
}

}  // namespace ckmap
