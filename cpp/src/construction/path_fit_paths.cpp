// PathFit: the birth, movement and death of paths.
#include <Eigen/Cholesky>
#include <cmath>
#include <numeric>
#include <utility>

#include "construction/path_fit_state.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

constexpr float kLeastPower = 1e-10f;

std::vector<float> updated_powers(const FitStatistics& statistics) {
  std::vector<float> powers;
  for (int l = 0; l < statistics.evidence.size(); ++l) {
    const double power = statistics.gain_energy[l] / std::max(statistics.determination[l], 1e-6);
    powers.push_back(std::max(static_cast<float>(power), kLeastPower));
  }
  return powers;
}

}  // namespace

FitStatistics PathFit::State::evaluate(std::span<const PathPoint> at, std::span<const float> with_powers,
                                       bool with_slopes) {
  thread_local PanelSolver solver;
  const Dictionary vectors = dictionary(at, with_slopes);
  FitStatistics statistics(static_cast<int>(at.size()), with_slopes);
  // Panels with white noise have nearly the same curvature, so they go first and share one.
  constexpr float kWhite = 0.6f;
  for (const bool white : {true, false}) {
    bool borrow = false;
    for (Panel& panel : panels) {
      if ((panel.whitener.whiteness() > kWhite && std::ranges::count(panel.dead, true) == 0) != white)
        continue;
      solver.solve(vectors, panel, panel.whitener, with_powers);
      solver.accumulate(vectors, panel, statistics, std::exchange(borrow, white));
      assign(solver.residual(), panel.residual);
    }
  }
  return statistics;
}

std::vector<PathPoint> PathFit::State::stepped(const FitStatistics& statistics, double with_damping) const {
  // In resolution cells: the curvature that holds a path the data says little about, and the longest step.
  constexpr double kTether = 4, kLongestStep = 0.3;
  Eigen::MatrixXd system = statistics.curvature.cast<double>();
  system.diagonal().array() += with_damping * statistics.own_curvature.array() + kTether;
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> factor(system);
  std::vector<PathPoint> moved = points;
  if (factor.info() != Eigen::Success) return moved;
  const Eigen::ArrayXd step = factor.solve(statistics.gradient).array().min(kLongestStep).max(-kLongestStep);
  if (!step.allFinite()) return moved;
  const auto units = resolutions(band, array);
  for (int l = 0; l < num_paths(); ++l) {
    moved[l].delay += units[0] * step[l];
    moved[l].u += units[1] * step[num_paths() + l];
    moved[l].v += units[2] * step[2 * num_paths() + l];
  }
  return moved;
}

double PathFit::refine(int steps) {
  constexpr int kAttempts = 4;
  constexpr double kLeastDamping = 1e-5, kMostDamping = 1;
  State& s = *state_;
  if (s.num_paths() == 0) return 0;
  FitStatistics here = s.evaluate(s.points, s.powers, true);
  const double start = here.likelihood;
  std::vector<float> powers = updated_powers(here);
  for (int failures = 0; steps > 0 && failures < kAttempts;) {
    std::vector<PathPoint> points = s.stepped(here, s.damping);
    FitStatistics there = s.evaluate(points, powers, steps > 1);
    const bool better = there.likelihood > here.likelihood;
    s.damping = std::clamp(s.damping * (better ? 1.0 / 3 : 8), kLeastDamping, kMostDamping);
    if (better) {
      here = std::move(there);
      s.points = std::move(points);
      s.powers = std::exchange(powers, updated_powers(here));
      --steps;
    } else {
      for (int l = 0; l < s.num_paths(); ++l) powers[l] = std::sqrt(powers[l] * s.powers[l]);
      ++failures;
    }
  }
  return here.likelihood - start;
}

void PathFit::seed(std::span<const PathPoint> points, std::span<const double> powers) {
  State& s = *state_;
  const double total = std::accumulate(powers.begin(), powers.end(), 0.0);
  s.points.clear();
  s.powers.clear();
  for (std::size_t l = 0; l < points.size(); ++l) {
    if (!(powers[l] > 0) || !s.subspace.window()[s.band.nearest_bin(points[l].delay)]) continue;
    s.points.push_back(points[l]);
    s.powers.push_back(std::max(static_cast<float>(powers[l] / total), kLeastPower));
  }
}

void PathFit::add_paths(int count) {
  constexpr float kShare = 0.15f;
  State& s = *state_;
  std::vector<PathPoint> grid;
  for (const double delay : window()) grid.push_back({delay});
  Matrix steering, delays, whitened, rows, beams, response;
  delay_steering(s.band.positions(), grid, steering);
  s.subspace.project(steering, delays);
  conjugate(delays);

  // A panel's vote grows with its signal-to-noise ratio, and saturates once a typical panel's is reached.
  std::vector<float> sensitivities;
  for (const Panel& panel : s.panels)
    sensitivities.push_back(panel.scale * static_cast<float>(energy(panel.whitener.matrix())));
  const float typical = std::accumulate(sensitivities.begin(), sensitivities.end(), 1e-20f) /
                        static_cast<float>(s.panels.size());

  Periodogram periodogram(s.band, s.beams, s.subspace.bins());
  const auto subcarriers = static_cast<float>(s.band.size());
  std::vector<float> norms, weights(s.beams.size()), votes(s.beams.size()), reach(s.beams.size());
  for (const Panel& panel : s.panels) {
    multiply_lower(panel.whitener.matrix(), panel.residual, whitened);
    multiply(whitened, delays, rows);
    multiply_lower(panel.whitener.matrix(), s.beams.steering(), beams);
    multiply(adjoint(rows), beams, response);
    column_energies(beams, norms);
    for (int b = 0; b < s.beams.size(); ++b) {
      const float sensitivity = panel.scale * norms[b], vote = sensitivity / (sensitivity + typical);
      weights[b] = panel.scale / ((sensitivity + typical) * subcarriers);
      votes[b] += vote;
      reach[b] += vote * sensitivity * subcarriers;
    }
    periodogram.add(response, weights);
  }
  std::vector<float> strengths = s.powers;
  for (float& strength : strengths) strength *= typical / static_cast<float>(s.array.panel_size());
  delay_steering(s.band.positions(), s.points, steering);
  panel_steering(s.array, s.points, beams);
  periodogram.weigh(votes, steering, beams, strengths);
  for (const Peak& peak : periodogram.peaks(count, kShare)) {
    s.points.push_back(peak.point);
    s.powers.push_back(std::max(peak.height / reach[peak.beam], kLeastPower));
  }
  s.powers = updated_powers(s.evaluate(s.points, s.powers, false));
}

bool PathFit::State::neighbours(int path, int other, double cells) const {
  const auto units = resolutions(band, array);
  const auto near = [&](double PathPoint::* along, double unit) {
    return std::abs(std::remainder(points[path].*along - points[other].*along, kTwoPi)) < cells * unit;
  };
  return near(&PathPoint::delay, units[0]) && near(&PathPoint::u, units[1]) && near(&PathPoint::v, units[2]);
}

// The best of many noise peaks gains about the logarithm of their number. Few lie beside a well-founded path,
// so a path there needs less evidence than one that stands alone.
double PathFit::State::required_evidence(int path, const Eigen::ArrayXd& evidence) const {
  constexpr double kBeside = 4, kAloneMargin = 7, kNeighbourhood = 1.5;
  const double alone = std::log(1.0 * band.size() * array.panel_size()) + kAloneMargin;
  if (evidence[path] > alone) return alone;
  for (int l = 0; l < num_paths(); ++l)
    if (evidence[l] > alone && neighbours(path, l, kNeighbourhood)) return kBeside;
  return alone;
}

void PathFit::prune(int limit) {
  constexpr double kOverlap = 1;
  State& s = *state_;
  while (s.num_paths() > 0) {
    const Eigen::ArrayXd evidence = s.evaluate(s.points, s.powers, false).evidence;
    std::vector<int> order(s.num_paths()), doomed;
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](int l) { return evidence[l]; });
    const int surplus = s.num_paths() - std::max(limit, 0);
    for (int rank = 0; rank < s.num_paths(); ++rank) {
      const int l = order[rank];
      if (rank >= surplus && evidence[l] >= s.required_evidence(l, evidence)) continue;
      // Each of two redundant paths looks dispensable while the other is there, so only one goes at a time.
      if (std::ranges::none_of(doomed, [&](int other) { return s.neighbours(l, other, kOverlap); }))
        doomed.push_back(l);
    }
    if (doomed.empty()) return;
    std::ranges::sort(doomed, std::greater());
    for (const int l : doomed) {
      s.points.erase(s.points.begin() + l);
      s.powers.erase(s.powers.begin() + l);
    }
  }
}

const std::vector<PathPoint>& PathFit::points() const { return state_->points; }

// Close paths have correlated gains, so their variances are rescaled to add up to the fitted channel's power.
std::vector<double> PathFit::powers() const {
  const State& s = *state_;
  const Dictionary dictionary = s.dictionary(s.points);
  PanelSolver solver;
  Matrix fitted;
  double total = 0;
  for (const Panel& panel : s.panels) {
    solver.solve(dictionary, panel, panel.whitener, s.powers);
    assign(panel.coordinates, fitted);
    add_scaled(solver.residual(), -1, fitted);
    const double power = energy(fitted) / (1.0 * s.band.size() * s.array.panel_size());
    total += power * s.slots[panel.slot].unit * s.slots[panel.slot].unit;
  }
  const double factor =
      total / static_cast<double>(s.panels.size()) / std::accumulate(s.powers.begin(), s.powers.end(), 0.0);
  std::vector<double> powers;
  for (const float power : s.powers) powers.push_back(factor * power);
  return powers;
}

}  // namespace ckmap
