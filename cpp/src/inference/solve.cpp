#include "inference/solve.hpp"

#include <cmath>
#include <map>
#include <numeric>

#include "inference/gram.hpp"
#include "inference/mixture.hpp"
#include "inference/parking.hpp"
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
  std::vector<double> energies = {};  // of each source, if there are several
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

// What the signal says of a coupling's gains, whatever their prior.
struct Measurement {
  Matrix gram, correlation;
};

Measurement measure_coupling(const Problem& problem, const std::vector<int>& members,
                             std::vector<SourcePosterior>& marginals) {
  std::vector<int> firsts{0};
  for (const int s : members) firsts.push_back(firsts.back() + problem.prior[s].paths->columns());
  Measurement all{Matrix(firsts.back(), firsts.back()), Matrix(1, firsts.back())};
  for (std::size_t i = 0; i < members.size(); ++i) {
    const int s = members[i];
    for (std::size_t j = i; j < members.size(); ++j) {
      const int t = members[j];
      if (s != t && !problem.overlap(s, t)) continue;
      Matrix part = gram_between(problem.observation, problem.disturbance, problem.seen[s], problem.seen[t],
                                 problem.products(s, t), s == t);
      paste_columns(part, firsts[j], all.gram, firsts[i]);
      if (s == t) marginals[s].gram = std::move(part);
    }
    const MatchedFilter filter(problem.observation, weighted(problem.prior[s].pilots, problem.precisions));
    paste_columns(
        problem.prior[s].paths->correlate(filter.rows_of(problem.filtered), problem.seen[s].filters),
        firsts[i], all.correlation);
  }
  return all;
}

// Solves the gains under the sources' present shares of fading.
void solve_gains(const Problem& problem, const Measurement& measured, Coupling& coupling,
                 std::vector<SourcePosterior>& marginals) {
  std::vector<GainPrior> priors;
  for (const int s : coupling.sources)
    priors.push_back(gain_prior(*problem.prior[s].paths, problem.prior[s].power, marginals[s].fading));
  coupling.prior = joined(priors);
  GainPosterior& joint = coupling.gains = factorized(coupling.prior, measured.gram);
  const Matrix correlation = extended_correlations(coupling.prior, measured.correlation);
  joint.solve(correlation);

  const Matrix gains = folded_gains(coupling.prior, joint.means());
  const bool fades = coupling.prior.patterns.rows() == 0;
  int column = 0, pattern = gains.cols();
  for (std::size_t i = 0; i < priors.size(); ++i) {
    SourcePosterior& own = marginals[coupling.sources[i]];
    const int columns = own.gram.rows();
    double surprise = own.freedom = own.evidence = 0;
    own.gains = columns_of(gains, column, columns);
    for (int k = 0; k < std::ssize(priors[i].variances); ++k) {
      const int l = k < columns ? column++ : pattern++;
      const Complex gain = joint.means()(0, l);
      const float precision = joint.prior_precisions()[l];
      own.freedom += joint.determination(l);
      surprise += std::norm(gain) * precision;
      own.evidence += (std::conj(gain) * correlation(0, l)).real() +
                      std::log(std::norm(joint.covariance_root()(l, l)) * precision);
    }
    if (fades) own.surprise = surprise, own.testimony = own.freedom;
  }
}

// Each port of a parked cell is weighed in what the other sources' estimates leave.
void weigh_fading(const Problem& problem, std::span<const Measurement> measured, Posterior& posterior) {
  std::map<int, FadingShares> by_port;
  for (std::size_t c = 0; c < measured.size(); ++c) {
    const Coupling& coupling = posterior.couplings[c];
    Matrix left;
    int first = 0;
    for (const int s : coupling.sources) {
      const auto& [pilots, paths, power, port] = problem.prior[s];
      const SourcePosterior& own = posterior.sources[s];
      first += paths->columns();
      if (!paths->parking) continue;
      Matrix correlation = measured[c].correlation;
      if (coupling.sources.size() > 1) {
        if (left.rows() == 0)
          left = correlation - coupling.gains.means() * evaluated(conjugated(whole(measured[c].gram)));
        correlation = columns_of(left, first - paths->columns(), paths->columns()) +
                      own.gains * evaluated(conjugated(whole(own.gram)));
      }
      by_port.try_emplace(port, *paths->parking).first->second.add(*paths, power, own.gram, correlation);
    }
  }
  for (std::size_t s = 0; s < problem.prior.size(); ++s)
    if (problem.prior[s].paths->parking)
      posterior.sources[s].fading = by_port.at(problem.prior[s].port).mean();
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

void add_errors(const Problem& problem, const Coupling& coupling, std::vector<SourcePosterior>& marginals) {
  const bool lone = coupling.sources.size() == 1 && coupling.prior.patterns.rows() == 0;
  const Matrix root = lone ? Matrix() : folded_root(coupling.prior, coupling.gains);
  const double noise_share = coupling.gains.noise_share();
  int first = 0;
  for (const int s : coupling.sources) {
    const PathSet& paths = *problem.prior[s].paths;
    SourcePosterior& own = marginals[s];
    if (lone) {
      own.error_variance = coupling.gains.expected_energy(paths.gram);
    } else {
      const Matrix part = columns_of(rows_of(root, first, root.rows() - first), first, paths.columns());
      own.error_variance = std::max(inner_product(part, part * paths.gram), 0.0);
    }
    own.noise_share = noise_share;
    own.blur_cost = blur_cost(problem, s, own.gram);
    first += paths.columns();
  }
}

void tell_cells_apart(const Source& source, const Measurement& measured, SourcePosterior& own) {
  if (source.paths->components.empty()) return;
  MixedGains mixed = mix_components(*source.paths, source.power, own.gram, measured.correlation);
  own.gains = std::move(mixed.means), own.error_variance = mixed.error_variance;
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
    if (prior.size() > 1) problem.energies.push_back(total_magnitude(problem.products(s, s)));
  }

  Posterior posterior{std::vector<SourcePosterior>(prior.size()), find_couplings(problem)};
  std::vector<Measurement> measured;
  for (Coupling& coupling : posterior.couplings) {
    measured.push_back(measure_coupling(problem, coupling.sources, posterior.sources));
    solve_gains(problem, measured.back(), coupling, posterior.sources);
  }
  weigh_fading(problem, measured, posterior);
  for (std::size_t c = 0; c < measured.size(); ++c) {
    Coupling& coupling = posterior.couplings[c];
    if (std::ranges::any_of(coupling.sources, [&](int s) { return posterior.sources[s].fading < 1; }))
      solve_gains(problem, measured[c], coupling, posterior.sources);
    if (!with_errors) continue;
    add_errors(problem, coupling, posterior.sources);
    if (coupling.sources.size() == 1)
      tell_cells_apart(prior[coupling.sources[0]], measured[c], posterior.sources[coupling.sources[0]]);
  }
  for (const SourcePosterior& source : posterior.sources) posterior.log_evidence += source.evidence;
  return posterior;
}

}  // namespace ckmap
