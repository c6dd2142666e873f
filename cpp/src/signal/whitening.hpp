// The spatial covariance Q of interference plus noise, estimated from few samples.
#pragma once

#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// scatter = sum over rows y of `samples` of y y^H, upper triangle.
void spatial_scatter(const Matrix& samples, Matrix& scatter);

class Whitener {
 public:
  /// Estimates Q from the scatter of `samples` vectors, which may be fewer than the antennas. The sample
  /// covariance is loaded in proportion to its noise floor, not to its trace, so that strong interferers keep
  /// their deep nulls. No variance falls below `floor`. Antennas marked in `dead`, if given, get no weight.
  /// A noisy chain is first turned down to the others' level, so that it does not raise their loading.
  void estimate(const Matrix& scatter, double samples, float floor, const std::vector<bool>& dead = {});
  /// Takes Q as given. Throws std::domain_error unless it is positive definite.
  void assume(const Matrix& covariance, const std::vector<bool>& dead = {});

  /// The same for Q = variance * diag(excess), which costs next to nothing to apply.
  void assume_white(float variance, const std::vector<bool>& dead, std::vector<float> excess = {});

  /// Upper triangle of Q.
  const Matrix& covariance() const { return covariance_; }
  /// W, lower triangular, with W Q W^H = I.
  const Matrix& matrix() const { return matrix_; }
  /// R, upper triangular, with R^H R = Q.
  const Matrix& factor() const { return factor_; }
  /// 1 when the samples' departure from white noise is no more than chance, near 0 under strong interference.
  float whiteness() const { return whiteness_; }
  /// The white noise that lies under the interference in a good chain, where Q was estimated.
  float noise() const { return noise_; }
  /// Each antenna's noise over that. Empty if no chain is noisy.
  const std::vector<float>& excess() const { return excess_; }
  float noise_of(int antenna) const { return excess_.empty() ? noise_ : noise_ * excess_[antenna]; }
  /// The mean of Q's diagonal, without that excess.
  float power() const;
  /// The share of the chains that have over ten times a good one's noise. From kManyDrowned on, paths that
  /// fit the others can be far off on those.
  double drowned_share() const;
  static constexpr double kManyDrowned = 0.1;
  /// Whitens each row of `samples`, or only its first `antennas`.
  void apply(const Matrix& samples, Matrix& whitened, int antennas = 0) const;

 private:
  void estimate_with_equal_noise(Matrix scatter, double samples, float floor, const std::vector<bool>& dead);
  float noise_floor(double samples, float floor, const std::vector<int>& live);

  Matrix covariance_, factor_, matrix_;
  std::vector<float> diagonal_;  // of W, if it has no other entries
  std::vector<float> excess_;
  float whiteness_ = 1, noise_ = 0;
};

}  // namespace ckmap
