#include "signal/whitening.hpp"

#include <cmath>
#include <stdexcept>

#include "linalg/block_product.hpp"
#include "linalg/values.hpp"
#include "signal/statistics.hpp"

namespace ckmap {
namespace {

Matrix with_scaled_columns(const std::vector<float>& factors, Matrix matrix) {
  for (int i = 0; i < matrix.rows(); ++i)
    for (int m = 0; m < matrix.cols(); ++m) matrix.set(i, m, factors[m] * matrix(i, m));
  return matrix;
}

// For each antenna, how many times its level is that of the good ones, or one unless it is far above theirs.
// A level is a mean power of so many `samples`, or zero for a dead antenna. Empty if all are good.
std::vector<float> excess_over_good_chains(const std::vector<float>& levels, double samples) {
  // Interference alone spreads the levels by less than this factor, and below it the loading does no harm.
  constexpr double kNoisy = 8, kDecisive = 10;
  std::vector<float> live = levels;
  std::erase_if(live, [](float level) { return !(level > 0); });
  if (live.empty()) return {};
  const auto quartile = live.begin() + std::ssize(live) / 4;
  std::ranges::nth_element(live, quartile);
  std::vector<float> excess;
  for (std::size_t m = 0; m < levels.size(); ++m) {
    // The good chains' level is measured no better than this one's.
    const double ratio = levels[m] / *quartile;
    if (!(ratio > kNoisy && samples * std::log((1 + ratio) * (1 + ratio) / (4 * ratio)) > kDecisive))
      continue;
    excess.resize(levels.size(), 1);
    excess[m] = static_cast<float>(ratio);
  }
  return excess;
}

}  // namespace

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

// An antenna's own noise is what the others cannot predict of it, which is one over its precision. The
// loading hides some of that, and less in each round.
void Whitener::estimate(const Matrix& scatter, double samples, float floor, const std::vector<bool>& dead) {
  constexpr int kMostRounds = 3;
  excess_.clear();
  estimate_with_equal_noise(scatter, samples, floor, dead);
  std::vector<float> weights;
  for (int round = 0; round < kMostRounds; ++round) {
    std::vector<float> levels = energies_by_column(matrix_);
    for (float& level : levels) level = level > 0 ? 1 / level : 0;
    const std::vector<float> more = excess_over_good_chains(levels, samples);
    if (more.empty()) break;
    excess_.resize(more.size(), 1);
    std::ranges::transform(excess_, more, excess_.begin(), std::multiplies());
    weights = inverse_roots_of(excess_);
    estimate_with_equal_noise(with_scaled_rows(weights, with_scaled_columns(weights, scatter)), samples,
                              floor, dead);
  }
  if (excess_.empty()) return;
  const std::vector<float> amplitudes = roots_of(excess_);
  covariance_ = with_scaled_rows(amplitudes, with_scaled_columns(amplitudes, std::move(covariance_)));
  factor_ = with_scaled_columns(amplitudes, std::move(factor_));
  matrix_ = with_scaled_columns(weights, std::move(matrix_));
}

double Whitener::drowned_share() const {
  return static_cast<double>(std::ranges::count_if(excess_, [](float times) { return times > 10; })) /
         matrix_.rows();
}

float Whitener::power() const {
  double total = 0;
  for (int m = 0; m < covariance_.rows(); ++m)
    total += covariance_.real(m)[m] / (excess_.empty() ? 1 : excess_[m]);
  return static_cast<float>(total / covariance_.rows());
}

void Whitener::estimate_with_equal_noise(Matrix scatter, double samples, float floor,
                                         const std::vector<bool>& dead) {
  // Single-precision sums do not resolve eigenvalues further below the mean than this.
  constexpr float kResolution = 4e-6f, kMostShrinkage = 0.98f;
  const int antennas = scatter.rows();
  diagonal_.clear();
  samples = std::max(samples, 1.0);
  covariance_ = std::move(scatter);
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
  diagonal_.clear(), excess_.clear();
  assign(covariance, covariance_);
  assign(covariance, factor_);
  if (!cholesky(factor_)) throw std::domain_error("covariance: expected a positive definite matrix");
  invert_cholesky(factor_, matrix_);
  for (int m = 0; m < static_cast<int>(dead.size()); ++m)
    if (dead[m]) matrix_.set(m, m, 0);
}

void Whitener::assume_white(float variance, const std::vector<bool>& dead, std::vector<float> excess) {
  const int antennas = static_cast<int>(dead.size());
  excess_ = std::move(excess);
  matrix_.reset(antennas, antennas);
  covariance_ = factor_ = matrix_;
  diagonal_.assign(matrix_.padded_cols(), 0);
  for (int m = 0; m < antennas; ++m) {
    covariance_.real(m)[m] = excess_.empty() ? variance : variance * excess_[m];
    factor_.real(m)[m] = std::sqrt(covariance_.real(m)[m]);
    matrix_.real(m)[m] = diagonal_[m] = dead[m] ? 0 : 1 / factor_.real(m)[m];
  }
}

void Whitener::apply(const Matrix& samples, Matrix& whitened, int antennas) const {
  if (!diagonal_.empty() && !antennas) {
    whitened.reshape(samples.rows(), samples.cols());
    for_each_piece(Pieces(samples), [&](Range rows) {
      const float* __restrict factors = diagonal_.data();
      const int width = samples.padded_cols();
      for (std::ptrdiff_t plane = 2 * rows.begin; plane < 2 * rows.end; ++plane) {
        const float* __restrict in = samples.real(0) + plane * width;
        float* __restrict out = whitened.real(0) + plane * width;
        for (int m = 0; m < width; ++m) out[m] = factors[m] * in[m];
      }
    });
    return;
  }
  const Matrix upper = evaluated(transposed(antennas ? rows_of(matrix_, 0, antennas) : matrix_));
  whitened.reshape(samples.rows(), upper.cols());
  for_each_piece(Pieces(samples), [&](Range rows) {
    for (int col = 0; col < upper.cols(); col += Matrix::kPadding) {
      const int end = col + Matrix::kPadding;
      block_product(samples, upper, whitened, rows, {0, std::min(end, upper.rows())}, {col, end},
                    Update::assign);
    }
  });
}

}  // namespace ckmap
