#include "inference/gains.hpp"

#include <cmath>
#include <stdexcept>
#include <utility>

#include "linalg/block_product.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

constexpr float kLoading = 1e-6f;

// The Cholesky factor of gram + diag(precisions), which it sets from the variances.
void factor_with_prior(const Matrix& gram, std::span<const float> prior_variances, Matrix& factor,
                       std::vector<float>& precisions) {
  constexpr float kLeastVariance = 1e-30f;
  precisions.resize(gram.rows());
  for (const float loading : {kLoading, 10 * kLoading, 100 * kLoading, 1000 * kLoading}) {
    assign(gram, factor);
    for (int l = 0; l < gram.rows(); ++l) {
      precisions[l] = 1 / std::max(prior_variances[l], kLeastVariance) + loading * gram.real(l)[l];
      factor.real(l)[l] += precisions[l];
    }
    // Only rounding can make a pivot smaller than its prior precision.
    bool sound = cholesky(factor);
    for (int l = 0; sound && l < gram.rows(); ++l) sound = 2 * std::norm(factor(l, l)) > precisions[l];
    if (sound) return;
  }
  throw std::domain_error("gram: expected a finite positive semidefinite matrix");
}

double occam_term(const Matrix& factor, std::span<const float> precisions) {
  // Factors are gathered into products, to take few logarithms.
  double total = 0, product = 1;
  for (int l = 0; l < factor.rows(); ++l) {
    product *= std::norm(factor(l, l)) / static_cast<double>(precisions[l]);
    if (product > 1e200) total += std::log(std::exchange(product, 1));
  }
  return total + std::log(product);
}

}  // namespace

double log_evidence(const Matrix& bordered_gram, std::span<const float> prior_variances) {
  thread_local Matrix factor;
  thread_local std::vector<float> precisions;
  factor_with_prior(bordered_gram, prior_variances, factor, precisions);
  double explained = 0;
  for (int l = 0; l < factor.rows(); ++l) explained += std::norm(factor(l, factor.rows()));
  return explained - occam_term(factor, precisions);
}

void GainPosterior::factorize(const Matrix& gram, std::span<const float> prior_variances) {
  factor_with_prior(gram, prior_variances, factor_, prior_precisions_);
  loadings_.resize(gram.rows());
  for (int l = 0; l < gram.rows(); ++l) loadings_[l] = kLoading * gram.real(l)[l];
  invert_cholesky(factor_, root_);
  column_energies(root_, variances_);
}

void GainPosterior::solve(const Matrix& correlation) {
  row_dots(root_, correlation, projected_);
  multiply(conjugated(projected_), root_, means_);
  conjugate(means_);
}

void GainPosterior::solve_columns(const Matrix& correlations, Matrix& means) const {
  thread_local Matrix half;
  multiply_lower(root_, correlations, half);
  multiply(adjoint(root_), half, means);
}

float GainPosterior::determination(int path) const {
  return std::max(1 - variances_[path] * prior_precisions_[path], 0.0f);
}

double GainPosterior::degrees_of_freedom() const {
  double total = 0;
  for (int l = 0; l < root_.rows(); ++l) total += determination(l);
  return total;
}

// A mixture of gains with the determination d has an error in proportion to d, of which d^2 is noise. The
// factor's pivots stand in for the independent mixtures.
double GainPosterior::noise_share() const {
  double error = 0, noise = 0;
  for (int l = 0; l < factor_.rows(); ++l) {
    const double d = std::max(1 - prior_precisions_[l] / std::norm(factor_(l, l)), 0.0f);
    error += d, noise += d * d;
  }
  return error > 0 ? noise / error : 0;
}

double GainPosterior::expected_energy(const Matrix& gram) const {
  // Only the lower triangle of root * gram meets the root's.
  thread_local Matrix product;
  product.reset(gram.rows(), gram.cols());
  for (int i = 0; i < gram.rows(); i += kTileRows) {
    const int end = std::min(i + kTileRows, gram.rows());
    block_product(root_, gram, product, {i, end}, {0, end}, {0, end}, Update::assign);
  }
  return std::max(inner_product(root_, product), 0.0);
}

double GainPosterior::log_determinant() const { return occam_term(factor_, prior_precisions_); }

}  // namespace ckmap
