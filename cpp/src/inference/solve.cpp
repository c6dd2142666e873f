#include "inference/solve.hpp"

#include <cmath>
#include <numeric>

#include "inference/gram.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

double total_magnitude(std::span<const Complex> products) {
  double total = 0;
  for (const Complex product : products) total += std::sqrt(std::norm(product));
  return total;
}

// What all couplings of one call share.
struct Problem {
  std::vector<Complex> products(int left, int right) const {
    return pilot_products(observation, prior[left].pilots, prior[right].pilots, precisions);
  }

  // Pilots that cancel on every subcarrier, as on other combs or under a cover code in time, do not overlap.
  bool overlap(int left, int right) const {
    constexpr double kRounding = 1e-4;
    return total_magnitude(products(left, right)) > kRounding * std::sqrt(energies[left] * energies[right]);
  }

  const Observation& observation;
  std::span<const Source> prior;
  const Disturbance& disturbance;
  std::vector<float> precisions;
  const Matrix& filtered;  // the signal as each SeenPaths::filters expects it
  bool with_errors;
  std::vector<SeenPaths> seen = {};
  std::vector<double> energies = {};
};

std::vector<Coupling> find_couplings(const Problem& problem) {
  std::vector<Coupling> couplings;
  std::vector<bool> placed(problem.prior.size());
  for (int seed = 0; seed < std::ssize(placed); ++seed) {
    if (placed[seed]) continue;
    std::vector<int>& members = couplings.emplace_back().sources;
    members.push_back(seed);
    for (std::size_t next = 0; next < members.size(); ++next)
      for (int other = seed + 1; other < std::ssize(placed); ++other)
        if (!placed[other] && problem.overlap(members[next], other))
          placed[other] = true, members.push_back(other);
  }
  return couplings;
}

SourcePosterior marginal(const GainPosterior& joint, const Matrix& correlation, int first,
                         const PathSet& paths, Matrix gram, bool with_error) {
  SourcePosterior result{columns_of(joint.means(), first, paths.columns()), std::move(gram)};
  const Matrix& root = joint.covariance_root();
  for (int l = first; l < first + paths.columns(); ++l) {
    const Complex gain = joint.means()(0, l);
    const float precision = joint.prior_precisions()[l];
    result.freedom += joint.determination(l);
    result.surprise += std::norm(gain) * precision;
    result.evidence +=
        (std::conj(gain) * correlation(0, l)).real() + std::log(std::norm(root(l, l)) * precision);
  }
  if (!with_error) return result;
  if (root.cols() == paths.columns()) {
    result.error_variance = joint.expected_energy(paths.gram);
  } else {
    const Matrix own = columns_of(rows_of(root, first, root.rows() - first), first, paths.columns());
    result.error_variance = std::max(inner_product(own, own * paths.gram), 0.0);
  }
  return result;
}

// Noise in a nulled direction lets a path that lies there seem to pass the null. That part of its G is no
// information, but its noise is real: as in total least squares, the error grows with the square of what
// remains.
double blur_cost(const Problem& problem, int s, const Matrix& gram) {
  const Disturbance& disturbance = problem.disturbance;
  const Source& source = problem.prior[s];
  std::vector<float> weights = disturbance.blurs;
  if (weights.empty()) return 1;
  for (const Block& block : disturbance.blocks) {
    float sent = 0;
    for (int r = block.first; r < block.end; ++r) sent += problem.precisions[r] * std::norm(source.pilots[r]);
    for (int k = 0; k < block.directions; ++k) weights[block.first_direction + k] *= sent;
  }
  const std::vector<float> apparent =
      energies_by_column(with_scaled_rows(roots_of(weights), problem.seen[s].nulled));
  double stated = 0, real = 0;
  for (int l = 0; l < gram.rows(); ++l) {
    const double prior = 1 / (source.power * source.paths->shares[l]), all = prior + gram.real(l)[l];
    stated += 1 / all;
    real += all / std::pow(std::max({all - apparent[l], prior, tuning::kFaint * all}), 2);
  }
  return real / stated;
}

void solve_coupling(const Problem& problem, Coupling& coupling, std::vector<SourcePosterior>& marginals) {
  const std::vector<int>& members = coupling.sources;
  std::vector<int> firsts;
  std::vector<float> variances;
  for (const int s : members) {
    firsts.push_back(static_cast<int>(variances.size()));
    for (const float share : problem.prior[s].paths->shares)
      variances.push_back(share * problem.prior[s].power);
  }

  const int size = static_cast<int>(variances.size());
  Matrix gram(size, size), correlation(1, size);
  for (std::size_t i = 0; i < members.size(); ++i) {
    const int s = members[i];
    for (std::size_t j = i; j < members.size(); ++j) {
      const int t = members[j];
      if (s != t && !problem.overlap(s, t)) continue;
      Matrix part = gram_between(problem.observation, problem.disturbance, problem.seen[s], problem.seen[t],
                                 problem.products(s, t), s == t);
      paste_columns(part, firsts[j], gram, firsts[i]);
      if (s == t) marginals[s].gram = std::move(part);
    }
    const Matrix signal =
        matched(problem.observation, weighted(problem.prior[s].pilots, problem.precisions), problem.filtered);
    paste_columns(problem.prior[s].paths->correlate(signal, problem.seen[s].filters), firsts[i], correlation);
  }

  coupling.gains.factorize(gram, variances);
  coupling.gains.solve(correlation);
  for (std::size_t i = 0; i < members.size(); ++i) {
    SourcePosterior& own = marginals[members[i]];
    own = marginal(coupling.gains, correlation, firsts[i], *problem.prior[members[i]].paths,
                   std::move(own.gram), problem.with_errors);
    if (problem.with_errors) own.blur_cost = blur_cost(problem, members[i], own.gram);
  }
}

}  // namespace

Posterior solve(const Observation& observation, const Matrix& signal, std::span<const Source> prior,
                const Disturbance& disturbance, bool with_errors) {
  // Without directions, the few paths are whitened once more in place of the many elements.
  const bool plain = disturbance.directions.rows() == 0;
  const Matrix filtered = plain ? Matrix() : nulled(disturbance, signal);
  Problem problem{observation, prior, disturbance, disturbance.precisions(), plain ? signal : filtered,
                  with_errors};
  for (int s = 0; s < std::ssize(prior); ++s) {
    const bool known = s > 0 && prior[s].paths == prior[s - 1].paths;
    problem.seen.push_back(known ? SeenPaths(problem.seen.back())
                                 : SeenPaths(observation, *prior[s].paths, disturbance));
    problem.energies.push_back(total_magnitude(problem.products(s, s)));
  }

  Posterior posterior{std::vector<SourcePosterior>(prior.size()), find_couplings(problem)};
  for (Coupling& coupling : posterior.couplings) solve_coupling(problem, coupling, posterior.sources);
  for (const SourcePosterior& source : posterior.sources) posterior.log_evidence += source.evidence;
  return posterior;
}

}  // namespace ckmap
