#include "inference/von_mises.hpp"

#include <cmath>

#include "inference/bessel.hpp"
#include "linalg/lanes.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

using namespace simd;

struct Derivatives {
  double slope, curvature;
};

Derivatives differentiate(const Axis& axis, const Matrix& coefficients, const std::vector<float>& positions,
                          double frequency) {
  thread_local Matrix steering;
  make_phasors({&frequency, 1}, axis.positions(), steering);
  Packet slope = splat(0), curvature = splat(0);
  for (int col = 0; col < axis.size(); col += kLanes) {
    const Packet position = load(positions.data() + col);
    const Lanes term = conj(row(steering, 0)[col]) * row(coefficients, 0)[col] * position;
    slope = psub(slope, term.im);
    curvature = pnmadd(term.re, position, curvature);
  }
  return {predux(slope), predux(curvature)};
}

// Half-resolution bins can miss a peak's top by a third, so the grid is interleaved with shifted copies.
double highest_grid_point(const Axis& axis, const Matrix& coefficients) {
  constexpr int kShifts = 8;
  thread_local Matrix shifted, spectrum;
  double shifts[kShifts];
  for (int k = 0; k < kShifts; ++k) shifts[k] = -axis.grid_frequency(k) / kShifts;
  make_phasors(axis.positions(), shifts, shifted);
  scale_rows(coefficients, shifted);
  axis.analyze(shifted, spectrum);
  double best = 0;
  float highest = spectrum.real(0)[0];
  for (int bin = 0; bin < axis.grid_size(); ++bin) {
    for (int k = 0; k < kShifts; ++k) {
      if (spectrum.real(bin)[k] <= highest) continue;
      highest = spectrum.real(bin)[k];
      best = axis.grid_frequency(bin) - shifts[k];
    }
  }
  return std::remainder(best, kTwoPi);
}

}  // namespace

VonMises operator*(const VonMises& left, const VonMises& right) {
  if (right.concentration == 0) return left;
  if (left.concentration == 0) return right;
  const auto sum = std::polar(left.concentration, left.mean) + std::polar(right.concentration, right.mean);
  return {std::arg(sum), std::abs(sum)};
}

void expected_steering(const Axis& axis, const VonMises& belief, Matrix& expectation) {
  // Beyond this the belief is Gaussian to single precision.
  constexpr double kGaussian = 1e5;
  constexpr float kSmallestExponent = -25;
  make_phasors({&belief.mean, 1}, axis.positions(), expectation);
  const Eigen::Map<const Eigen::ArrayXd> positions(axis.positions().data(), axis.size());
  // Aligned storage: Eigen's scalar and vector exponentials differ, and results must not depend on an
  // address.
  thread_local Matrix storage;
  storage.reshape(1, axis.size());
  Eigen::Map<Eigen::ArrayXf, Eigen::Aligned64> damping(storage.real(0), axis.size());
  if (belief.concentration > kGaussian) {
    damping = (positions.square() * (1 / (1 - 2 * belief.concentration))).cast<float>();
    damping = damping.max(kSmallestExponent).exp();
  } else {
    thread_local std::vector<double> ratios;
    ratios.resize(static_cast<std::size_t>(positions.abs().maxCoeff()) + 1);
    bessel_ratios(belief.concentration, ratios);
    for (int n = 0; n < axis.size(); ++n) {
      const double ratio = ratios[static_cast<std::size_t>(std::abs(positions[n]))];
      damping[n] = ratio > 1e-11 ? static_cast<float>(ratio) : 0;  // denormals are slow
    }
  }
  Eigen::Map<Eigen::ArrayXf>(expectation.real(0), axis.size()) *= damping;
  Eigen::Map<Eigen::ArrayXf>(expectation.imag(0), axis.size()) *= damping;
}

VonMises fit_von_mises(const Axis& axis, const Matrix& coefficients, double start, ModeSearch search) {
  constexpr int kSteps = 12;
  // Newton's method converges cubically at a symmetric peak, so a step this short is the last one needed.
  const double longest = axis.resolution() / 4, last = axis.resolution() / 200;
  thread_local std::vector<float> positions;
  positions.assign(axis.positions().begin(), axis.positions().end());
  positions.resize(coefficients.padded_cols());

  double mode = search == ModeSearch::global ? highest_grid_point(axis, coefficients) : start;
  for (int round = 0; round < kSteps; ++round) {
    const auto [slope, curvature] = differentiate(axis, coefficients, positions, mode);
    if (!std::isfinite(slope + curvature) || (slope == 0 && curvature == 0)) break;
    const double step = curvature < 0 ? -slope / curvature : std::copysign(longest, slope);
    mode += std::clamp(step, -longest, longest);
    if (curvature < 0 && (std::abs(step) < last || round == kSteps - 1))
      return {mode, concentration_from_variance(-std::expm1(0.5 / curvature))};
  }
  return {start, 0};
}

}  // namespace ckmap
