#include "fitting/alignment.hpp"

#include <cmath>
#include <numeric>

#include "fitting/panel_model.hpp"
#include "fitting/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

using Profile = Eigen::Array<float, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;  // [delay, beam]

// The window's delays on a grid twice as fine as the band's.
struct FineGrid {
  FineGrid(const Scene& scene, double range)
      : period(2 * scene.band.grid_size()),
        step(kTwoPi / period),
        reach(static_cast<int>(std::ceil(range / step))) {
    for (const int bin : scene.window.bins())
      for (const int row : {2 * bin, 2 * bin + 1}) rows.push_back(row), points.push_back({row * step});
    places.assign(period, -1);
    for (const int row : rows)
      for (int lag = -reach - 1; lag <= reach + 1; ++lag)
        if (int& place = places[wrapped(row - lag, period)]; place < 0) place = reached++;
  }
  int place_of(int i, int lag) const { return places[wrapped(rows[i] - lag, period)]; }

  int period;
  double step;
  int reach;
  std::vector<int> rows;
  std::vector<PathPoint> points;
  std::vector<int> places;  // numbers the rows of the period that a lag can reach
  int reached = 0;
};

// The logarithm of what lies above twice the disturbance, at unit norm. With powers, the fading of the
// strongest cluster would decide alone.
Profile profile_of(const Scene& scene, const FineGrid& grid, std::span<const Panel> slot) {
  const Matrix delays = evaluated(conjugated(covered_delays(scene, scene.delays, slot[0], grid.points)));
  Profile power = Profile::Zero(std::ssize(grid.rows), scene.beams.size());
  for (const Panel& panel : slot) {
    const std::vector<float> powers =
        scene.beams.powers(adjoint_lower_product(panel.whitener.matrix(), panel.whitened[0]) * delays);
    std::vector<float> norms = beam_norms(scene.beams, panel.whitener);
    for (float& norm : norms) norm = norm > 0 ? 1 / (norm * static_cast<float>(scene.band.size())) : 0;
    power += Eigen::Map<const Eigen::ArrayXXf>(powers.data(), power.rows(), power.cols()).rowwise() *
                 Eigen::Map<const Eigen::ArrayXf>(norms.data(), power.cols()).transpose() -
             2;
  }
  power = (1 + power.max(0.0f)).log();
  power.matrix().normalize();
  return power;
}

// A sum of shifted profiles.
class Pool {
 public:
  Pool(const FineGrid& grid, int beams) : grid_(grid), sum_(Profile::Zero(grid.reached, beams)) {}

  void add(const Profile& profile, int lag, float sign) {
    for (int i = 0; i < profile.rows(); ++i) sum_.row(grid_.place_of(i, lag)) += sign * profile.row(i);
  }

  float match(const Profile& profile, int lag) const {
    float total = 0;
    for (int i = 0; i < profile.rows(); ++i)
      total += (sum_.row(grid_.place_of(i, lag)) * profile.row(i)).sum();
    return total;
  }

  // Zero wins ties, so an empty pool or profile gives zero.
  int best_lag(const Profile& profile) const {
    int best = 0;
    float peak = match(profile, 0);
    const auto offer = [&](int lag) {
      if (const float value = match(profile, lag); value > peak) peak = value, best = lag;
    };
    for (int lag = -grid_.reach; lag <= grid_.reach; lag += 2) offer(lag);
    for (const int lag : {best - 1, best + 1}) offer(lag);
    return best;
  }

  double energy() const { return sum_.matrix().squaredNorm(); }

  // The share of a member's profile that the other members do not predict.
  double misfit(const Profile& profile, int lag, double pooled_energy) const {
    const double own = profile.matrix().squaredNorm(), shared = match(profile, lag) - own;
    const double others = pooled_energy - 2 * shared - own;
    return others > kPrecisionFloor ? 1 - std::min(shared * shared / others, 1.0) : 1;
  }

 private:
  const FineGrid& grid_;
  Profile sum_;
};

std::vector<Profile> sample_profiles(const Scene& scene, const FineGrid& grid,
                                     std::span<const Panel> panels) {
  const std::size_t polarizations = scene.array.polarizations, slots = panels.size() / polarizations;
  const std::size_t count = std::min<std::size_t>({slots, kSampleSlots, scene.survey.searchable()});
  std::vector<Profile> profiles;
  for (std::size_t i = 0; i < count; ++i)
    profiles.push_back(
        profile_of(scene, grid, panels.subspan(i * slots / count * polarizations, polarizations)));
  return profiles;
}

// Adds the profiles to an empty pool, and then matches each again, now against all the others.
std::vector<int> pool_aligned(const std::vector<Profile>& profiles, Pool& pool) {
  std::vector<int> lags(profiles.size());
  for (const bool again : {false, true}) {
    for (std::size_t t = 0; t < profiles.size(); ++t) {
      if (again) pool.add(profiles[t], lags[t], -1);
      lags[t] = pool.best_lag(profiles[t]);
      pool.add(profiles[t], lags[t], 1);
    }
  }
  return lags;
}

}  // namespace

void align(const Scene& scene, std::span<Panel> panels, double range) {
  const FineGrid grid(scene, range);
  Pool pool(grid, scene.beams.size());
  const std::vector<int> lags = pool_aligned(sample_profiles(scene, grid, panels), pool);
  const std::size_t polarizations = scene.array.polarizations, slots = panels.size() / polarizations;
  double mean = 0;
  for (std::size_t t = 0; t < slots; ++t) {
    const std::span<Panel> slot = panels.subspan(t * polarizations, polarizations);
    const int lag = lags.size() == slots ? lags[t] : pool.best_lag(profile_of(scene, grid, slot));
    for (Panel& panel : slot) panel.offset = lag * grid.step;
    mean += lag * grid.step / static_cast<double>(slots);
  }
  for (Panel& panel : panels) panel.offset -= mean;
}

// Each profile is regressed on the pool of the others, with as many independent values as it fills resolution
// cells. A shift also helps unrelated slots by chance, so its gain counts only as far as the two then agree.
double evidence_of_offsets(const Scene& scene, std::span<const Panel> panels, double range, double travel) {
  if (std::ssize(panels) == scene.array.polarizations) return 0;
  // Offsets that spread over many cells show within a few as well.
  const FineGrid grid(scene, std::min(range, kShortBand / 2 * scene.band.resolution()));
  const std::vector<Profile> profiles = sample_profiles(scene, grid, panels);
  Pool shifted(grid, scene.beams.size()), steady = shifted;
  const std::vector<int> lags = pool_aligned(profiles, shifted);
  const Eigen::ArrayXd offsets =
      Eigen::Map<const Eigen::ArrayXi>(lags.data(), std::ssize(lags)).cast<double>() * grid.step;
  if (2 * std::sqrt((offsets - offsets.mean()).square().mean()) < travel) return 0;
  for (const Profile& profile : profiles) steady.add(profile, 0, 1);
  const double points_per_cell =
      scene.band.resolution() / grid.step * scene.beams.size() / scene.array.panel_size();
  const double steady_energy = steady.energy(), shifted_energy = shifted.energy();
  double evidence = 0;
  for (std::size_t t = 0; t < profiles.size(); ++t) {
    const double fourth_powers = profiles[t].square().square().sum();
    if (fourth_powers == 0) continue;
    const double cells = 1 / (fourth_powers * points_per_cell);
    const double before = steady.misfit(profiles[t], 0, steady_energy),
                 after = shifted.misfit(profiles[t], lags[t], shifted_energy);
    const double gain = cells / 2 * std::log((before + kHarmlessMisfit) / (after + kHarmlessMisfit));
    evidence += (1 - after) * (1 - after) * gain - kOffsetPrice;
  }
  return evidence;
}

}  // namespace ckmap::fitting
