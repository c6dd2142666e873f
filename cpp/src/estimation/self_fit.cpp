#include "estimation/self_fit.hpp"

#include <cmath>
#include <numeric>

#include "fitting/survey.hpp"
#include "inference/echoes.hpp"
#include "inference/isolation.hpp"
#include "inference/tuning.hpp"
#include "linalg/rows.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// On the subcarriers where the port has pilots, so that a comb's aliases are no choices.
fitting::Survey survey_of(const Band& band, std::span<const IsolatedSignal> runs) {
  std::vector<int> rows;
  std::vector<std::int64_t> indices;
  for (int n = 0; n < band.size(); ++n)
    if (std::ranges::any_of(runs, [&](const IsolatedSignal& run) { return run.weights[n] > 0; }))
      rows.push_back(n), indices.push_back(band.indices[n]);
  if (rows.empty()) return {};

  fitting::Survey survey{Axis(indices), {}};
  for (const IsolatedSignal& run : runs) {
    std::vector<float> weights;
    for (const int n : rows) weights.push_back(run.weights[n]);
    const std::vector<float> factors = inverse_roots_of(weights);
    Matrix signal(static_cast<int>(rows.size()), run.sums.cols());
    gather_rows(std::vector<Complex>(factors.begin(), factors.end()), run.sums, rows, signal);
    fitting::Sighting sighting = fitting::make_sighting(std::move(signal), roots_of(weights));
    if (sighting.unit > 0) survey.sightings.push_back(std::move(sighting));
  }
  return survey;
}

}  // namespace

std::shared_ptr<const PreparedCell> fit_own_cell(const std::shared_ptr<const Estimator::Context>& context,
                                                 const Observation& observation, const SlotFit& fit,
                                                 int port) {
  const fitting::Survey survey = survey_of(context->band, isolate(observation, fit, port, false));
  CellDescription cell{.paths = {}, .self_fitted = true};
  if (survey.sightings.empty()) return std::make_shared<PreparedCell>(context, cell);

  const fitting::PathSet found = fitting::fit_paths(survey, context->settings.array, tuning::kPathsOfOneSlot);
  const double unit = survey.sightings.front().unit * observation.channel_unit(port);
  const double seconds = context->band.seconds_per_radian / static_cast<double>(survey.band.stride());
  std::complex<double> centre = 0;
  for (int l = 0; l < found.size(); ++l) centre += std::polar<double>(found.powers[l], found.points[l].delay);
  // Of each delay's aliases, the one near the others, and of theirs the one near zero; rather late than
  // early.
  const auto near = [](double delay, double anchor) {
    const double earliest = anchor - kTwoPi / (1 + tuning::kLateOverEarly);
    return delay - kTwoPi * std::floor((delay - earliest) / kTwoPi);
  };
  for (int l = 0; l < found.size(); ++l) {
    const auto [delay, u, v] = found.points[l];
    cell.paths.push_back(
        {near(delay, near(std::arg(centre), 0)) * seconds, u, v, found.powers[l] * unit * unit});
  }
  return std::make_shared<PreparedCell>(context, cell);
}

}  // namespace ckmap
