#include "fitting/path_fit.hpp"

#include <Eigen/Cholesky>
#include <cmath>
#include <numeric>
#include <utility>

#include "fitting/slot_timing.hpp"
#include "fitting/slot_weights.hpp"
#include "linalg/linalg.hpp"

namespace ckmap::fitting {
namespace {

// Bounds on the work.
constexpr int kMostRounds = 40, kMostAttempts = 4;

bool within_cells(const Scene& scene, const PathPoint& a, const PathPoint& b, double cells) {
  const auto units = scene.resolutions();
  return std::abs(std::remainder(a.delay - b.delay, kTwoPi)) < cells * units[0] &&
         std::abs(scene.aperture.shortest(0, a.u - b.u)) < cells * units[1] &&
         std::abs(scene.aperture.shortest(1, a.v - b.v)) < cells * units[2];
}

bool is_supported(const Scene& scene, const PathSet& paths, const Eigen::ArrayXd& evidence, int path) {
  const double convincing = scene.convincing_evidence();
  if (evidence[path] < kPlausible) return false;
  for (int l = 0; l < paths.size(); ++l)
    if (evidence[l] > convincing && within_cells(scene, paths.points[path], paths.points[l], kClusterCells))
      return true;
  return false;
}

}  // namespace

std::vector<PathPoint> stepped(const Scene& scene, std::vector<PathPoint> points,
                               const FitStatistics& statistics, double damping) {
  // A path that the data says little about is held as by a prior of about the longest step.
  constexpr double kTether = 1 / (3 * kLongestStep * kLongestStep);
  Eigen::MatrixXd system = statistics.curvature.cast<double>();
  system.diagonal().array() += damping * statistics.own_curvature.array() + kTether;
  const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> factor(system);
  if (factor.info() != Eigen::Success) return points;
  const Eigen::ArrayXd step = factor.solve(statistics.gradient).array().min(kLongestStep).max(-kLongestStep);
  if (!step.allFinite()) return points;
  const auto units = scene.resolutions();
  const auto count = std::ssize(points);
  for (int l = 0; l < count; ++l) {
    points[l].delay += units[0] * step[l];
    points[l].u += units[1] * step[count + l];
    points[l].v += units[2] * step[2 * count + l];
  }
  return points;
}

Refinement refine(const Scene& scene, PathFit& fit, int steps) {
  if (fit.paths.size() == 0) return {};
  FitStatistics here = evaluate(scene, fit.panels, fit.paths, true);
  const double start = here.likelihood;
  std::vector<float> powers = here.powers();
  for (int failures = 0; steps > 0 && failures < kMostAttempts;) {
    PathSet trial{stepped(scene, fit.paths.points, here, fit.damping), powers};
    FitStatistics there = evaluate(scene, fit.panels, trial, steps > 1, steps > 1 ? &here : nullptr);
    if (there.likelihood > here.likelihood) {
      here = std::move(there);
      fit.paths = std::move(trial);
      powers = here.powers();
      // Single precision does not resolve a smaller share of the curvature.
      fit.damping = std::max(fit.damping / kDampingFactor, 50.0 * kPrecisionFloor);
      --steps;
    } else {
      for (int l = 0; l < trial.size(); ++l) powers[l] = std::sqrt(powers[l] * fit.paths.powers[l]);
      fit.damping = std::min(fit.damping * kDampingFactor * kDampingFactor, 1.0);
      ++failures;
    }
  }
  return {here.likelihood - start, std::move(here.evidence)};
}

PathSet pruned(const Scene& scene, std::span<const Panel> panels, PathSet paths, int limit,
               Eigen::ArrayXd evidence) {
  while (paths.size() > 0) {
    if (evidence.size() != paths.size()) evidence = evaluate(scene, panels, paths).evidence;
    std::vector<int> order(paths.size()), doomed;
    std::iota(order.begin(), order.end(), 0);
    std::ranges::stable_sort(order, {}, [&](int l) { return evidence[l]; });
    for (int rank = 0; rank < paths.size(); ++rank) {
      const int l = order[rank];
      if (rank >= paths.size() - limit && is_supported(scene, paths, evidence, l)) continue;
      // Each of two redundant paths looks dispensable while the other is there, so only one goes at a time.
      const auto overlaps = [&](int other) {
        return within_cells(scene, paths.points[l], paths.points[other], 1);
      };
      if (std::ranges::none_of(doomed, overlaps)) doomed.push_back(l);
    }
    if (doomed.empty()) break;
    std::ranges::sort(doomed, std::greater());
    for (const int l : doomed) {
      paths.points.erase(paths.points.begin() + l);
      paths.powers.erase(paths.powers.begin() + l);
    }
  }
  return paths;
}

PathFit begun(Scene& scene, PathSet paths, std::optional<std::size_t> sightings) {
  PathFit fit{make_panels(scene, sightings), std::move(paths)};
  reweight(scene, fit.panels, {});
  return fit;
}

PathFit grow(const Scene& scene, PathFit fit, int limit, std::optional<double> timing_range) {
  const auto settle = [&] {
    if (timing_range) synchronize(scene, fit.panels, fit.paths, *timing_range);
    Refinement refined = refine(scene, fit, kStepsPerRound);
    fit.paths = pruned(scene, fit.panels, std::move(fit.paths), limit, std::move(refined.evidence));
    reweight(scene, fit.panels, fit.paths);
  };
  if (fit.paths.size() > 0) settle();
  for (int stalls = 0; stalls < 2 && fit.rounds < kMostRounds; ++fit.rounds) {
    const int before = fit.paths.size(),
              room = limit - before + static_cast<int>(std::ceil(kOvershoot * limit));
    const int births = std::min(std::max(kFewestBirths, static_cast<int>(kGrowth * before)), room);
    fit.paths = with_births(scene, fit.recorded(), std::move(fit.paths), births);
    fit.paths.powers = evaluate(scene, fit.panels, fit.paths).powers();
    settle();
    stalls += fit.paths.size() <= before;
  }
  fit.converged = false;
  for (int step = 0; step < kMostAttempts && !fit.converged; ++step)
    fit.converged = refine(scene, fit, 1).gain <= kSettled * fit.paths.size();
  return fit;
}

double fitted_power(const Scene& scene, const PathFit& fit) {
  double total = 0;
  for (const Panel& panel : fit.recorded()) {
    Matrix fitted = panel.snapshots[0];
    add_scaled(panel.residual, -1, fitted);
    total += energy(fitted) * std::pow(scene.survey.sightings[panel.sighting].unit, 2);
  }
  return total / (static_cast<double>(fit.recorded().size()) * scene.band.size() * scene.array.panel_size());
}

}  // namespace ckmap::fitting
