#include "estimation/prepared_cell.hpp"

#include <cmath>
#include <stdexcept>

#include "inference/parking.hpp"

namespace ckmap {
namespace {

std::vector<std::int64_t> all_subcarriers(const EstimatorSettings& settings) {
  std::vector<std::int64_t> indices = settings.pilot_subcarriers;
  indices.insert(indices.end(), settings.output_subcarriers.begin(), settings.output_subcarriers.end());
  return indices;
}

// The memory's columns for the paths that have power.
SurveyedGains surveyed_gains(const Estimator::Context& context, const CellDescription& description,
                             int columns) {
  const auto& [gains, count, width, centre] = description.memory;
  const int polarizations = context.settings.array.polarizations;
  const std::size_t paths = description.paths.size(), per_row = paths * polarizations;
  const auto is_finite = [](Complex gain) { return std::isfinite(std::norm(gain)); };
  if (gains.size() % per_row || gains.size() / per_row > per_row || !std::ranges::all_of(gains, is_finite))
    throw std::invalid_argument(
        "memory: expected finite gains [row, polarization, path], in no more rows than a row has gains");
  if (!(count > 0 && width >= 1 && std::isfinite(count + width)))
    throw std::invalid_argument("memory: expected a count above 0 and a width of at least 1");

  Matrix rows(static_cast<int>(gains.size() / per_row), columns);
  int next = 0;
  for (std::size_t i = 0; i < gains.size(); ++i)
    if (description.paths[i % paths].power != 0) rows.set(next / columns, next % columns, gains[i]), ++next;
  const double middle = static_cast<double>(context.band.indices[0]) - context.band.positions[0];
  return {std::move(rows), count / polarizations, width, middle - static_cast<double>(centre)};
}

}  // namespace

Estimator::Context::Context(EstimatorSettings chosen)
    : settings(std::move(chosen)),
      pilot_axis(settings.pilot_subcarriers),
      band(all_subcarriers(settings), settings.subcarrier_spacing_hz) {
  settings.array.validate();
  if (settings.synchronize && settings.method != Method::automatic)
    throw std::invalid_argument("synchronize: expected the automatic method; MMSE-IRC has no timing search");
  if (settings.covariance_rule != CovarianceRule::subspace && settings.method != Method::mmse_irc)
    throw std::invalid_argument("covariance_rule: the delay-tap rule belongs to MMSE-IRC");
  if (settings.output_subcarriers == settings.pilot_subcarriers) settings.output_subcarriers.clear();
  for (const std::int64_t index : settings.pilot_subcarriers) pilot_rows.push_back(band.row_of(index));
  for (const std::int64_t index : settings.output_subcarriers) output_rows.push_back(band.row_of(index));
  if (output_rows.empty()) output_rows = pilot_rows;
  if (!settings.calibration.response.empty() || !settings.calibration.mixing.empty())
    radio.emplace(settings.calibration, settings.array.antennas(), band, pilot_rows, output_rows);
}

PreparedCell::PreparedCell(std::shared_ptr<const Estimator::Context> shared,
                           const CellDescription& description)
    : context(std::move(shared)), self_fitted(description.self_fitted), slots(description.slots) {
  constexpr double kFarthest = 1e9, kLeastShare = 1e-7;  // beyond them, phases and variances are rounding
  std::vector<PathPoint> points;
  std::vector<double> powers;
  for (const Path& path : description.paths) {
    if (path.power == 0) continue;
    points.push_back({path.delay_s / context->band.seconds_per_radian, path.u, path.v});
    powers.push_back(path.power);
    listed.push_back(path);
    power += path.power;
    if (!(std::abs(points.back().delay) + std::abs(path.u) + std::abs(path.v) < kFarthest && path.power > 0 &&
          std::isfinite(power)))
      throw std::invalid_argument(
          "paths: expected finite delays in seconds, finite angles and powers of at least 0");
  }
  if (description.diffuse_power > 0 && power > 0)
    diffuse_share = static_cast<float>(std::clamp(description.diffuse_power / power, kLeastShare, 1.0));

  if (context->settings.method == Method::mmse_irc)
    subspace.emplace(context->settings, context->pilot_axis, points, powers, diffuse_share);
  else if (!points.empty())
    paths.emplace(context->band, context->settings.array, points, powers);
  if (paths && !description.memory.gains.empty())
    paths->parking = learn_parking(*paths, surveyed_gains(*context, description, paths->columns()));
}

std::size_t bytes_of(const PreparedCell& cell) {
  const auto bytes = [](const auto& part) { return part ? part->bytes() : 0; };
  return sizeof cell + cell.listed.size() * sizeof(Path) + bytes(cell.paths) + bytes(cell.subspace);
}

}  // namespace ckmap
