// The joint Gaussian posterior of path gains.
#pragma once

#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// For y = Psi beta + unit white noise and independent Gaussian priors on beta.
///
/// Each prior precision is raised by about 1e-6 of the path's own Gram entry. That keeps coinciding paths
/// solvable in single precision, and gives up only what lies some 60 dB below them.
class GainPosterior {
 public:
  /// `gram` is the upper triangle of Psi^H Psi. Throws std::domain_error if it is not positive semidefinite.
  void factorize(const Matrix& gram, std::span<const float> prior_variances);
  /// `correlation` is the row Psi^H y, plus prior mean / prior variance where the priors have means.
  void solve(const Matrix& correlation);
  /// The means [path, observation] of several observations, with their correlations as columns.
  void solve_columns(const Matrix& correlations, Matrix& means) const;

  const Matrix& means() const { return means_; }
  const std::vector<float>& variances() const { return variances_; }
  const std::vector<float>& prior_precisions() const { return prior_precisions_; }
  /// What each of them was raised by, at least.
  const std::vector<float>& loadings() const { return loadings_; }
  /// W, lower triangular, with W^H W the posterior covariance.
  const Matrix& covariance_root() const { return root_; }

  /// How far the data rather than the prior decide a gain, from 0 to 1.
  float determination(int path) const;
  /// The sum of the determinations: the degrees of freedom that the fit takes.
  double degrees_of_freedom() const;
  /// The share of the error, as the data measure it, that comes from the noise. The rest is the prior's pull.
  double noise_share() const;
  /// tr(posterior covariance * gram), for a whole Hermitian `gram`: the error's energy in that dictionary.
  double expected_energy(const Matrix& gram) const;
  /// log det(I + prior covariance * gram): the Occam term of the evidence.
  double log_determinant() const;

 private:
  Matrix factor_, root_, projected_, means_;
  std::vector<float> variances_, prior_precisions_, loadings_;
};

/// The same model's log-evidence over that of the noise alone, at half the cost of the posterior.
/// `bordered_gram` has the correlation as a further column.
double log_evidence(const Matrix& bordered_gram, std::span<const float> prior_variances);

}  // namespace ckmap
