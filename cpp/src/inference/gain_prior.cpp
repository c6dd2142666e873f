#include "inference/gain_prior.hpp"

#include "linalg/values.hpp"

namespace ckmap {

GainPrior joined(std::span<const GainPrior> priors) {
  GainPrior all;
  int patterns = 0;
  for (const GainPrior& prior : priors) {
    all.variances.insert(all.variances.end(), prior.variances.begin(),
                         prior.variances.end() - prior.patterns.rows());
    patterns += prior.patterns.rows();
  }
  all.patterns.reset(patterns, static_cast<int>(all.variances.size()));
  int row = 0, column = 0;
  for (const GainPrior& prior : priors) {
    const int own = prior.patterns.rows();
    all.variances.insert(all.variances.end(), prior.variances.end() - own, prior.variances.end());
    if (own > 0) paste_columns(prior.patterns, column, all.patterns, row);
    row += own, column += static_cast<int>(prior.variances.size()) - own;
  }
  return all;
}

Matrix extended_gram(const GainPrior& prior, const Matrix& gram) {
  if (prior.patterns.rows() == 0) return gram;
  const int columns = gram.rows(), size = columns + prior.patterns.rows();
  const Matrix across = whole(gram) * evaluated(transposed(prior.patterns));
  Matrix extended(size, size);
  paste_columns(gram, 0, extended);
  paste_columns(across, columns, extended);
  paste_columns(conjugated(prior.patterns) * across, columns, extended, columns);
  return extended;
}

Matrix extended_correlations(const GainPrior& prior, Matrix correlations) {
  if (prior.patterns.rows() == 0) return correlations;
  Matrix extended(correlations.rows(), correlations.cols() + prior.patterns.rows());
  paste_columns(correlations, 0, extended);
  paste_columns(correlations * evaluated(adjoint(prior.patterns)), correlations.cols(), extended);
  return extended;
}

Matrix folded_gains(const GainPrior& prior, Matrix gains) {
  if (prior.patterns.rows() == 0) return gains;
  const int columns = prior.patterns.cols();
  return columns_of(gains, 0, columns) + columns_of(gains, columns, prior.patterns.rows()) * prior.patterns;
}

Matrix folded_root(const GainPrior& prior, const GainPosterior& posterior) {
  if (prior.patterns.rows() == 0) return posterior.covariance_root();
  return evaluated(conjugated(folded_gains(prior, evaluated(conjugated(posterior.covariance_root())))));
}

GainPosterior factorized(const GainPrior& prior, const Matrix& gram) {
  GainPosterior posterior;
  if (prior.patterns.rows() == 0)
    posterior.factorize(gram, prior.variances);
  else
    posterior.factorize(extended_gram(prior, gram), prior.variances);
  return posterior;
}

}  // namespace ckmap
