// PathFit: the birth, movement and death of paths.
#include <Eigen/Cholesky>
#include <cmath>
#include <numeric>

#include "ckmap/linalg.hpp"
#include "construction/path_fit_state.hpp"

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
  for (Panel& panel : panels) {
    solver.solve(vectors, panel, panel.whitener, with_powers);
    solver.accumulate(vectors, panel, statistics);
    assign(solver.residual(), panel.residual);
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
  double gained = 0;
  for (int step = 0; step < steps && s.num_paths() > 0; ++step) {
    const FitStatistics here = s.evaluate(s.points, s.powers, true);
    std::vector<float> powers = updated_powers(here);
    for (int attempt = 0;; ++attempt) {
      if (attempt == kAttempts) return gained;
      std::vector<PathPoint> points = s.stepped(here, s.damping);
      const double gain = s.evaluate(points, powers, false).likelihood - here.likelihood;
      s.damping = std::clamp(s.damping * (gain > 0 ? 1.0 / 3 : 8), kLeastDamping, kMostDamping);
      if (gain > 0) {
        s.points = std::move(points);
        s.powers = std::move(powers);
        gained += gain;
        break;
      }
      for (int l = 0; l < s.num_paths(); ++l) powers[l] = std::sqrt(powers[l] * s.powers[l]);
    }
  }
  return gained;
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
  s.evaluate(s.points, s.powers, false);
  std::vector<PathPoint> grid;
  for (const double delay : window()) grid.push_back({delay});
  Matrix steering, delays, whitened, rows, beams, response;
  delay_steering(s.band.positions(), grid, steering);
  s.subspace.project(steering, delays);
  conjugate(delays);

  // A panel's vote grows with its signal-to-noise ratio, and saturates once a typical panel's is reached.
  std::vector<float> sensitivities;
  for (const Panel& panel : s.panels) sensitivities.push_back(panel.scale * static_cast<float>(energy(panel.whitener.matrix())));
  const float typical = std::accumulate(sensitivities.begin(), sensitivities.end(), 1e-20f) / static_cast<float>(s.panels.size());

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

// The best of many noise peaks gains about the logarithm of their number. Few lie beside a well-founded path,
// so a path there needs less evidence than one that stands alone.
double PathFit::State::required_evidence(int path, const Eigen::ArrayXd& evidence) const {
  static const double kBeside = getenv("BESIDE") ? atof(getenv("BESIDE")) : 6;
  constexpr double kAloneMargin = 7, kNeighbourhood = 1.5;
  const double alone = std::log(1.0 * band.size() * array.panel_size()) + kAloneMargin;
  const auto units = resolutions(band, array);
  const auto near = [&](double a, double b, double unit) { return std::abs(std::remainder(a - b, kTwoPi)) < kNeighbourhood * unit; };
  const PathPoint& own = points[path];
  for (int l = 0; l < num_paths(); ++l) {
    const PathPoint& other = points[l];
    if (l != path && evidence[l] > alone && near(own.delay, other.delay, units[0]) && near(own.u, other.u, units[1]) &&
        near(own.v, other.v, units[2]))
      return kBeside;
  }
  return alone;
}

void PathFit::prune(int limit) {
  State& s = *state_;
  // One at a time, because each of two redundant paths looks dispensable while the other is there.
  while (s.num_paths() > 0) {
    const Eigen::ArrayXd evidence = s.evaluate(s.points, s.powers, false).evidence;
    int weakest = -1;
    for (int l = 0; l < s.num_paths(); ++l)
      if ((weakest < 0 || evidence[l] < evidence[weakest]) && (s.num_paths() > limit || evidence[l] < s.required_evidence(l, evidence)))
        weakest = l;
    if (weakest < 0) return;
    s.points.erase(s.points.begin() + weakest);
    s.powers.erase(s.powers.begin() + weakest);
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
  const double factor = total / static_cast<double>(s.panels.size()) / std::accumulate(s.powers.begin(), s.powers.end(), 0.0);
  std::vector<double> powers;
  for (const float power : s.powers) powers.push_back(factor * power);
  return powers;
}

}  // namespace ckmap
