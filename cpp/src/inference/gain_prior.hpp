// Gains that are the sum of independent fading and of a few patterns, each with a factor of its own.
#pragma once

#include <vector>

#include "inference/gains.hpp"

namespace ckmap {

/// gains = fading + factors * patterns. A pattern is one more column of the dictionary, a fixed mixture of
/// the others, so that the *extended* gains (fading, factors) are independent again.
struct GainPrior {
  std::vector<float> variances;  // of each column's fading, then of each pattern's factor
  Matrix patterns = {};          // [pattern, column]
};

/// The priors of gains that are independent of each other, side by side.
GainPrior joined(std::span<const GainPrior> priors);

/// The Gram matrix of the extended gains, from the upper triangle of the columns'.
Matrix extended_gram(const GainPrior& prior, const Matrix& gram);
/// Correlations [row, column] with the columns, as those with the extended dictionary.
Matrix extended_correlations(const GainPrior& prior, Matrix correlations);
/// Extended gains [row, column and pattern] as the columns' gains.
Matrix folded_gains(const GainPrior& prior, Matrix gains);
/// W [row, column], with W^H W the posterior covariance of the columns' gains.
Matrix folded_root(const GainPrior& prior, const GainPosterior& posterior);

/// Of the extended gains, before any correlations.
GainPosterior factorized(const GainPrior& prior, const Matrix& gram);

}  // namespace ckmap
