// A slot's gains are patterns times factors, plus a share of fading, plus noise. The patterns are the
// components of the slots that stand out from fading and noise, and the share follows from the others.
#include <cmath>
#include <numeric>

#include "inference/parking.hpp"
#include "inference/tuning.hpp"
#include "linalg/eigenbasis.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// The columns' Gram matrix on the survey's band, whose inverse is the covariance of the gains' noise.
Matrix surveyed_gram(const PathSet& paths, double width) {
  Matrix gram = gram_of(paths.steering);
  for (int l = 0; l < paths.columns(); ++l) {
    for (int k = l + 1; k < paths.columns(); ++k) {
      const double angle = (paths.delays[l] - paths.delays[k]) * width / 2;
      if (angle != 0) gram.set(l, k, gram(l, k) * static_cast<float>(std::sin(angle) / angle));
    }
  }
  return whole(std::move(gram));
}

// What `rows` of gains, measured under `gram`, are likely to have been.
Matrix denoised(const GainPosterior& posterior, const Matrix& gram, const Matrix& rows) {
  Matrix means;
  posterior.solve_columns(gram * evaluated(transposed(rows)), means);
  return evaluated(transposed(means));
}

// How many of the descending `energies` exceed the largest that white values [slot, column] would give.
int outstanding(const std::vector<float>& energies, double slots, int columns) {
  double left = std::accumulate(energies.begin(), energies.end(), 0.0);
  int rank = 0;
  for (; 2 * (rank + 1) <= std::min<double>({slots, 1.0 * columns, 2.0 * std::ssize(energies)}); ++rank) {
    const double edge = std::pow(std::sqrt(slots - rank) + std::sqrt(columns - rank) + 1, 2);
    left -= energies[rank];
    if (!(energies[rank] > edge * left / ((slots - rank - 1) * (columns - rank - 1)))) break;
  }
  return rank;
}

struct Components {
  Matrix outstanding;  // [component, column]: orthonormal mixtures of the slots
  double fading = 1;   // what the others say of its share
};

// `fading` is the share that is assumed so far, of a channel of that `level`.
Components components_of(const PathSet& paths, const SurveyedGains& survey, const Matrix& gram, double level,
                         double fading) {
  const GainPosterior posterior = factorized(gain_prior(paths, static_cast<float>(fading * level)), gram);
  const Matrix means = denoised(posterior, gram, survey.rows);
  // Times the prior's precisions, the means are the rows over the covariance of fading and noise.
  const Matrix scores = with_scaled_rows(posterior.prior_precisions(), evaluated(adjoint(means)));
  const Eigenbasis mixtures(survey.rows * scores);
  const int columns = paths.columns(), rank = outstanding(mixtures.values, survey.slots, columns);
  if (rank == 0) return {};

  // MacKay's update, by the mixtures that are left.
  const std::vector<float> left =
      energies_by_column(rows_of(mixtures.rotation * means, rank, means.rows() - rank));
  const double surprise =
      std::inner_product(left.begin(), left.end(), posterior.prior_precisions().begin(), 0.0);
  const double freedom = posterior.degrees_of_freedom() * (survey.slots - rank) * (columns - rank) / columns;
  return {rows_of(mixtures.rotation, 0, rank) * survey.rows, fading * surprise / std::max(freedom, 1e-6)};
}

// The power of an antenna in a row of gains, without their noise.
double level_of(const PathSet& paths, const Matrix& gram, const Matrix& rows, double count) {
  const double total = inner_product(rows, rows * evaluated(conjugated(gram)));
  return (total / count - paths.columns()) / paths.steering.rows();
}

}  // namespace

std::optional<Parking> learn_parking(const PathSet& paths, const SurveyedGains& survey) {
  if (survey.slots < tuning::kFewestToPark || survey.rows.rows() == 0) return {};
  const Matrix gram = surveyed_gram(paths, survey.width);
  const double level = level_of(paths, gram, survey.rows, survey.slots);
  if (!(level > 0 && std::isfinite(static_cast<float>(level)))) return {};

  Components found;
  for (int round = 0; round < tuning::kParkingRounds; ++round) {
    const double assumed = found.fading;
    found = components_of(paths, survey, gram, level, assumed);
    found.fading = std::max<double>(found.fading, tuning::kLeastFading);
    if (found.fading > (1 - tuning::kFaint) * assumed) break;
  }
  if (found.outstanding.rows() == 0 || !(found.fading < tuning::kMostFading)) return {};

  // A component holds its pattern once for each slot, and fading and noise only once.
  const double unit = survey.slots * level * (1 - found.fading);
  const Matrix turns = phasors({&survey.shift, 1}, paths.delays);
  Parking parking{Matrix(found.outstanding.rows(), paths.columns()), std::vector<float>(paths.columns()),
                  static_cast<float>(found.fading)};
  for (int k = 0; k < parking.patterns.rows(); ++k) {
    const Matrix component = rows_of(found.outstanding, k, 1);
    const double faded = found.fading * level, own = std::max(level_of(paths, gram, component, 1), 2 * faded);
    const GainPrior prior = gain_prior(paths, static_cast<float>(own));
    const Matrix pattern = entrywise_product(denoised(factorized(prior, gram), gram, component), turns);
    parking.patterns.set_row(k, static_cast<float>((1 - faded / own) / std::sqrt(unit)) * pattern, 0);
    for (int l = 0; l < paths.columns(); ++l)
      parking.doubts[l] += static_cast<float>(
          (faded * paths.shares[l] + 1 / (gram.real(l)[l] + 1 / prior.variances[l])) / unit);
  }
  return parking;
}

}  // namespace ckmap
