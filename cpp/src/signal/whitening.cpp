#include "signal/whitening.hpp"

#include <cmath>
#include <stdexcept>

#include "linalg/block_product.hpp"
#include "linalg/values.hpp"
#include "signal/statistics.hpp"

namespace ckmap {

void spatial_scatter(const Matrix& samples, Matrix& scatter) {
  gram_matrix(samples, scatter);
  conjugate(scatter);
}

// A Cholesky pivot is what the antennas before it cannot predict of an antenna: after a few, only the noise.
float Whitener::noise_floor(double samples, float floor, const std::vector<int>& live) {
  assign(covariance_, factor_);
  for (int m = 0; m < factor_.rows(); ++m) factor_.real(m)[m] += floor;
  const int usable = std::clamp(static_cast<int>(samples * 2 / 3), 1, static_cast<int>(live.size()));
  if (!cholesky(factor_)) return floor;
  thread_local std::vector<float> pivots;
  pivots.clear();
  for (int i = usable / 2; i < usable; ++i)
    pivots.push_back(static_cast<float>(std::norm(factor_(live[i], live[i])) * samples / (samples - i)));
  return median(pivots);
}

void Whitener::estimate(const Matrix& scatter, double samples, float floor, const std::vector<bool>& dead) {
  // Single-precision sums do not resolve eigenvalues further below the mean than this.
  constexpr float kResolution = 4e-6f, kMostShrinkage = 0.98f;
  const int antennas = scatter.rows();
  diagonal_.clear();
  samples = std::max(samples, 1.0);
  assign(scatter, covariance_);
  scale(covariance_, static_cast<float>(1 / samples));
  fill_lower_triangle(covariance_);

  thread_local std::vector<int> live;
  live.clear();
  double trace = 0;
  for (int m = 0; m < antennas; ++m) {
    if (dead.empty() || !dead[m]) {
      live.push_back(m);
      trace += covariance_.real(m)[m];
    } else {
      for (int k = 0; k < antennas; ++k) covariance_.set(m, k, 0), covariance_.set(k, m, 0);
    }
  }
  const auto count = static_cast<double>(live.size());
  const auto mean = static_cast<float>(trace / std::max(count, 1.0));
  floor = std::max(floor, kResolution * mean);

  // The oracle-approximating shrinkage weight: sampling scatter over observed scatter.
  const double spread = energy(covariance_) - trace * mean, chance = trace * trace / samples;
  whiteness_ = spread > chance ? static_cast<float>(chance / spread) : 1;
  const float shrinkage = std::min(whiteness_, kMostShrinkage);
  const float noise = live.empty() ? floor : std::min(noise_floor(samples, floor, live), mean);
  noise_ = std::max(noise, floor);
  const float relative_load = shrinkage / (1 - shrinkage) + static_cast<float>(2 * count / samples);
  // Loading lifts the noise subspace; this brings it back to its measured level.
  const float level = noise + shrinkage * (mean - noise), share = 1 / (1 + relative_load);
  scale(covariance_, share);

  float load = 0;
  for (float added = (1 - share) * level + floor;; added *= 4) {
    for (int m = 0; m < antennas; ++m) covariance_.real(m)[m] += added;
    load += added;
    if (cholesky(assign(covariance_, factor_))) break;
    if (!(added > 0) || !std::isfinite(added))
      throw std::domain_error("the disturbance's covariance is not finite");
  }
  invert_cholesky(factor_, matrix_);
  for (int m = 0; m < static_cast<int>(dead.size()); ++m)
    if (dead[m]) matrix_.set(m, m, 0);

  // New samples come out stronger than those that Q was fitted to. Leaving one out says by how much.
  const double fitted = count - load * energy(matrix_);
  const double unseen = fitted / share / std::max(1 - fitted / samples, 0.1) / std::max(count, 1.0);
  if (unseen <= 1) return;
  scale(covariance_, static_cast<float>(unseen));
  scale(factor_, static_cast<float>(std::sqrt(unseen)));
  scale(matrix_, static_cast<float>(1 / std::sqrt(unseen)));
}

void Whitener::assume(const Matrix& covariance, const std::vector<bool>& dead) {
  diagonal_.clear();
  assign(covariance, covariance_);
  assign(covariance, factor_);
  if (!cholesky(factor_)) throw std::domain_error("covariance: expected a positive definite matrix");
  invert_cholesky(factor_, matrix_);
  for (int m = 0; m < static_cast<int>(dead.size()); ++m)
    if (dead[m]) matrix_.set(m, m, 0);
}

void Whitener::assume_white(float variance, const std::vector<bool>& dead) {
  const int antennas = static_cast<int>(dead.size());
  matrix_.reset(antennas, antennas);
  covariance_ = plus_identity(variance, matrix_);
  factor_ = plus_identity(std::sqrt(variance), matrix_);
  diagonal_.assign(matrix_.padded_cols(), 0);
  for (int m = 0; m < antennas; ++m)
    matrix_.real(m)[m] = diagonal_[m] = dead[m] ? 0 : 1 / std::sqrt(variance);
}

void Whitener::apply(const Matrix& samples, Matrix& whitened, int antennas) const {
  if (!diagonal_.empty() && !antennas) {
    whitened.reshape(samples.rows(), samples.cols());
    const float* __restrict factors = diagonal_.data();
    const int width = samples.padded_cols();
    for (std::ptrdiff_t plane = 0; plane < 2 * samples.rows(); ++plane) {
      const float* __restrict in = samples.real(0) + plane * width;
      float* __restrict out = whitened.real(0) + plane * width;
      for (int m = 0; m < width; ++m) out[m] = factors[m] * in[m];
    }
    return;
  }
  thread_local Matrix upper;
  assign(transposed(antennas ? rows_of(matrix_, 0, antennas) : matrix_), upper);
  whitened.reshape(samples.rows(), upper.cols());
  for (int col = 0; col < upper.cols(); col += Matrix::kPadding) {
    const int end = col + Matrix::kPadding;
    block_product(samples, upper, whitened, {0, samples.rows()}, {0, std::min(end, upper.rows())}, {col, end},
                  Update::assign);
  }
}

}  // namespace ckmap
