#include "inference/mixture.hpp"

#include <numeric>

#include "inference/gains.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap {

MixedGains mix_components(const PathSet& paths, float power, const Matrix& gram, const Matrix& correlation) {
  const int count = static_cast<int>(paths.components.size());
  Matrix means(count, paths.columns());
  std::vector<double> evidences, errors;
  std::vector<float> variances(paths.columns());
  GainPosterior posterior;
  for (int k = 0; k < count; ++k) {
    const std::vector<float>& own = paths.components[k];
    for (std::size_t l = 0; l < variances.size(); ++l)
      variances[l] = power * std::lerp(own[l % own.size()], paths.shares[l], tuning::kBorrowedShare);
    posterior.factorize(gram, variances);
    posterior.solve(correlation);
    means.set_row(k, posterior.means(), 0);
    evidences.push_back(inner_product(posterior.means(), correlation) - posterior.log_determinant());
    errors.push_back(posterior.expected_energy(paths.gram));
  }

  const double best = std::ranges::max(evidences);
  std::vector<double> weights;
  for (const double evidence : evidences)
    weights.push_back(std::exp((evidence - best) / tuning::kComponentTemperature));
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  MixedGains mixed{Matrix(1, paths.columns()), 0};
  for (int k = 0; k < count; ++k) add_row(static_cast<float>(weights[k] / total), means, k, mixed.means, 0);

  Matrix deviations = std::move(means);
  for (int k = 0; k < count; ++k) add_row(-1, mixed.means, 0, deviations, k);
  const Matrix seen = deviations * evaluated(conjugated(paths.gram));
  for (int k = 0; k < count; ++k)
    mixed.error_variance +=
        weights[k] / total * (errors[k] + std::max(row_dot(deviations, k, seen, k).real(), 0.0f));
  return mixed;
}

}  // namespace ckmap
