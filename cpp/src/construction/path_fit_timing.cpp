// PathFit: per-slot timing offsets.
#include <Eigen/Core>
#include <cmath>
#include <numeric>

#include "construction/path_fit_state.hpp"
#include "inference/timing.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

using Profile = Eigen::Array<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;  // [delay, beam]

// Matches slots' delay-beam profiles, on a grid twice as fine as the band's.
class ProfileMatcher {
 public:
  ProfileMatcher(const Axis& band, const BeamGrid& beams, const DelaySubspace& subspace, double range)
      : beams_(beams),
        subcarriers_(static_cast<float>(band.size())),
        period_(2 * band.grid_size()),
        reach_(static_cast<int>(std::ceil(range / step()))),
        pooled_(Profile::Zero(period_, beams.size())) {
    std::vector<PathPoint> grid;
    for (const int bin : subspace.bins())
      for (const int fine : {2 * bin, 2 * bin + 1}) rows_.push_back(fine), grid.push_back({fine * step()});
    Matrix steering;
    delay_steering(band.positions(), grid, steering);
    subspace.project(steering, delays_);
    conjugate(delays_);
  }

  double step() const { return kTwoPi / period_; }

  // Amplitudes above the disturbance: with powers, the fading of the strongest cluster would decide alone.
  Profile profile(std::span<const Panel> panels) {
    constexpr float kDisturbance = 2;
    Profile power = Profile::Zero(std::ssize(rows_), beams_.size());
    for (const Panel& panel : panels) {
      multiply_lower(panel.whitener.matrix(), panel.coordinates, whitened_);
      multiply(whitened_, delays_, by_delay_);
      multiply_lower(panel.whitener.matrix(), beams_.steering(), steered_);
      multiply(adjoint(by_delay_), steered_, response_);
      column_energies(steered_, norms_);
      for (float& norm : norms_) norm = 1 / std::max(norm * subcarriers_, 1e-20f);
      for (int i = 0; i < response_.rows(); ++i) {
        const float *re = response_.real(i), *im = response_.imag(i);
        for (int b = 0; b < beams_.size(); ++b) power(i, b) += (re[b] * re[b] + im[b] * im[b]) * norms_[b];
      }
    }
    power = (power - kDisturbance * static_cast<float>(panels.size())).max(0.0f).sqrt();
    return power / std::max(power.matrix().norm(), 1e-20f);
  }

  void pool(const Profile& profile, int lag, float sign) {
    for (int i = 0; i < profile.rows(); ++i) pooled_.row(wrap(rows_[i] - lag)) += sign * profile.row(i);
  }

  float match(const Profile& profile, int lag) const {
    float total = 0;
    for (int i = 0; i < profile.rows(); ++i)
      total += (pooled_.row(wrap(rows_[i] - lag)) * profile.row(i)).sum();
    return total;
  }

  // In steps, with the fraction from a parabola. Zero wins ties, so an empty pool or profile gives zero.
  double best_lag(const Profile& profile) const {
    const auto match = [&](int lag) { return this->match(profile, lag); };
    int best = 0;
    float peak = match(0);
    for (int lag = -reach_; lag <= reach_; ++lag)
      if (const float value = match(lag); value > peak) peak = value, best = lag;
    const float before = match(best - 1), after = match(best + 1), bend = 2 * peak - before - after;
    return best + (bend > 0 ? std::clamp((after - before) / (2 * bend), -0.49f, 0.49f) : 0);
  }

 private:
  int wrap(int row) const { return (row % period_ + period_) % period_; }

  const BeamGrid& beams_;
  float subcarriers_;
  int period_, reach_;
  Profile pooled_;
  std::vector<int> rows_;
  std::vector<float> norms_;
  Matrix delays_, whitened_, by_delay_, steered_, response_;
};

}  // namespace

double PathFit::misalignment(double range) const {
  constexpr std::size_t kSample = 12;
  const State& s = *state_;
  ProfileMatcher matcher(s.band, s.beams, s.subspace, range);
  const std::size_t count = std::min(s.slots.size(), kSample);
  double as_they_are = 0, at_best = 0;
  // Each slot is matched against the one before it, so that no pool of shifted copies blurs the comparison.
  Profile before = matcher.profile(s.panels_of(0));
  for (std::size_t i = 1; i < count; ++i) {
    Profile profile = matcher.profile(s.panels_of(i * s.slots.size() / count));
    matcher.pool(before, 0, 1);
    as_they_are += matcher.match(profile, 0);
    at_best += matcher.match(profile, static_cast<int>(std::lround(matcher.best_lag(profile))));
    matcher.pool(before, 0, -1);
    before = std::move(profile);
  }
  return count > 1 ? (at_best - as_they_are) / static_cast<double>(count - 1) : 0;
}

void PathFit::align(double range) {
  constexpr int kPasses = 3;
  State& s = *state_;
  ProfileMatcher matcher(s.band, s.beams, s.subspace, range);
  std::vector<double> lags(s.slots.size());
  for (int pass = 0; pass < kPasses; ++pass) {
    for (std::size_t t = 0; t < lags.size(); ++t) {
      const Profile profile = matcher.profile(s.panels_of(t));
      if (pass) matcher.pool(profile, static_cast<int>(std::lround(lags[t])), -1);
      lags[t] = matcher.best_lag(profile);
      matcher.pool(profile, static_cast<int>(std::lround(lags[t])), 1);
    }
  }
  const double mean = std::accumulate(lags.begin(), lags.end(), 0.0) / static_cast<double>(lags.size());
  for (std::size_t t = 0; t < lags.size(); ++t) {
    const double offset = (lags[t] - mean) * matcher.step();
    delay_rows(s.band.positions(), -offset, s.slots[t].channel);
    s.offsets[t] += offset;
  }
  s.compress();
}

int PathFit::synchronize(double range) {
  State& s = *state_;
  const int size = s.array.panel_size(), polarizations = s.array.polarizations;
  const Dictionary dictionary = s.dictionary(s.points);
  PanelSolver solver;
  Matrix delays, channel, part, filters;
  delay_steering(s.band.positions(), s.points, delays);
  int unresolved = 0;
  for (int t = 0; t < std::ssize(s.slots); ++t) {
    filters.reset(s.band.size(), polarizations * s.num_paths());
    double degrees_of_freedom = 0;
    for (int p = 0; p < polarizations; ++p) {
      const Panel& panel = s.panels[t * polarizations + p];
      solver.solve(dictionary, panel, panel.whitener, s.powers);
      copy_columns(s.slots[t].channel, p * size, size, channel);
      matched_filters(channel, s.slots[t].weights, delays, panel.whitener, solver.whitened_spatial(),
                      solver.posterior(), part);
      paste_columns(part, p * s.num_paths(), filters);
      degrees_of_freedom += solver.posterior().degrees_of_freedom();
    }
    const TimingEstimate found = search_timing(s.band, filters, degrees_of_freedom, -s.offsets[t], range);
    unresolved += !found.resolved;
    if (!found.resolved) continue;
    delay_rows(s.band.positions(), -found.offset, s.slots[t].channel);
    s.offsets[t] += found.offset;
    s.split_slot(t);
  }
  return unresolved;
}

double PathFit::mean_offset() const {
  return std::accumulate(state_->offsets.begin(), state_->offsets.end(), 0.0) /
         static_cast<double>(state_->offsets.size());
}

}  // namespace ckmap
