#include "estimation/blend.hpp"

#include "estimation/search_tuning.hpp"
#include "signal/aperture.hpp"

namespace ckmap {
namespace {

// The share of one path's energy that another cannot describe, to second order.
class Separation {
 public:
  explicit Separation(const Estimator::Context& context)
      : aperture_(context.settings.array),
        across_(variance(aperture_.lobes()[0])),
        up_(variance(aperture_.lobes()[1])) {
    const Band& band = context.band;
    for (const double position : band.positions) delay_ += std::pow(position / band.seconds_per_radian, 2);
    delay_ /= band.size();
  }

  double operator()(const Path& a, const Path& b) const {
    const double delay = a.delay_s - b.delay_s, u = aperture_.shortest(0, a.u - b.u),
                 v = aperture_.shortest(1, a.v - b.v);
    return std::min(delay_ * delay * delay + across_ * u * u + up_ * v * v, 1.0);
  }

 private:
  static double variance(double elements) { return (elements * elements - 1) / 12; }
  Aperture aperture_;
  double delay_ = 0, across_, up_;
};

struct PooledPath {
  Path path;              // its power is a share of all
  double separation = 1;  // from the nearest that is kept
  int nearest = -1;
};

}  // namespace

std::shared_ptr<const PreparedCell> blend(const std::shared_ptr<const Estimator::Context>& context,
                                          std::span<const Ingredient> ingredients, double energy) {
  std::vector<PooledPath> pool;
  double power = 0, diffuse_share = 0;
  auto most = static_cast<std::size_t>(tuning::kBlendedPaths);
  for (const auto& [cell, weight, later_s] : ingredients) {
    for (const Path& path : cell->listed)
      pool.push_back({{path.delay_s + later_s, path.u, path.v, weight * path.power / cell->power}});
    power += weight * cell->power;
    diffuse_share += std::pow(weight, 1.5) * cell->diffuse_share;  // each fills some of the others' gaps
    most = std::max(most, cell->listed.size());
  }

  // Each step keeps the path of which most is still undescribed.
  const Separation separation(*context);
  const auto undescribed = [](const PooledPath& entry) { return entry.path.power * entry.separation; };
  CellDescription blended;
  while (blended.paths.size() < most) {
    const PooledPath next = *std::ranges::max_element(pool, {}, undescribed);
    if (!blended.paths.empty() && undescribed(next) * energy < tuning::kWorthAPath) break;
    for (PooledPath& entry : pool)
      if (const double apart = separation(entry.path, next.path); apart < entry.separation)
        entry.separation = apart, entry.nearest = static_cast<int>(blended.paths.size());
    blended.paths.push_back({next.path.delay_s, next.path.u, next.path.v, 0});
  }
  std::vector<std::vector<float>> components;
  auto entry = pool.begin();
  for (const auto& [cell, weight, later_s] : ingredients) {
    std::vector<float>& shares = components.emplace_back(blended.paths.size());
    for (const auto end = entry + std::ssize(cell->listed); entry != end; ++entry) {
      if (entry->nearest < 0) continue;
      const double described = entry->path.power - undescribed(*entry);
      blended.paths[entry->nearest].power += power * described;
      shares[entry->nearest] += static_cast<float>(described / weight);
    }
  }
  blended.diffuse_power = power * diffuse_share;
  const auto cell = std::make_shared<PreparedCell>(context, blended);
  if (cell->listed.size() == blended.paths.size()) cell->paths->components = std::move(components);
  return cell;
}

}  // namespace ckmap
