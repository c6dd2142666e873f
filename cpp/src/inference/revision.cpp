// A port's power, motion and timing, each chosen by evidence with the other ports' estimates held fixed.
#include <cmath>
#include <numeric>

#include "inference/evidence.hpp"
#include "inference/parking.hpp"
#include "inference/port.hpp"
#include "inference/timing.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// Keeps a gain's variance within single precision, whatever the map's level.
float bounded_power(const Observation& observation, double power) {
  return static_cast<float>(std::clamp(power / observation.power, 1e-10, 1e6) * observation.power);
}

std::vector<float> energies_by_symbol(const Observation& observation, const Pilots& pilots) {
  std::vector<float> energies(observation.times.size());
  for (int r = 0; r < observation.elements(); ++r) energies[observation.symbols[r]] += std::norm(pilots[r]);
  return energies;
}

// The map's power, unless the slot's is decisively another: power control and gain settings change it.
void revise_power(const Observation& observation, const PortPrior& prior, const PortFit& port,
                  Hypothesis& next) {
  double surprise = 0, freedom = 0;
  for (const SourcePosterior& source : port.sources) surprise += source.surprise, freedom += source.testimony;
  // Close paths imitate what the map lacks with large gains that cancel, so the channel's own power bounds
  // it.
  const double own = std::clamp(port.hypothesis.power * surprise / std::max(freedom, 1e-6), port.power / 2,
                                2 * (port.power + port.path_error()) + 1e-30);
  next.most_freedom = std::max({next.most_freedom, freedom, 1e-3});
  next.power_refuted = evidence_of_level(own / prior.power, next.most_freedom) > tuning::kDecisive;
  next.power = bounded_power(observation, next.power_refuted ? own : prior.power);
}

Motion likeliest_motion(const Observation& observation, const PathSet& paths, const PortFit& port,
                        float power, const Disturbance& disturbance, const Matrix& scores) {
  const Matrix spatial_rows =
      evaluated(transposed(lower_product(disturbance.shape.matrix(), paths.steering)));
  const std::vector<float> energies = energies_by_symbol(observation, port.pilots);
  const std::vector<float> of_first_mode = energies_by_symbol(observation, port.modes.front());
  const Matrix gram =
      1 / std::accumulate(of_first_mode.begin(), of_first_mode.end(), 0.0f) * port.sources.front().gram;

  // The residual's correlations, and those that the port's own estimate would add.
  Matrix gains(static_cast<int>(port.sources.size()), paths.columns());
  for (int mode = 0; mode < gains.rows(); ++mode) gains.set_row(mode, port.sources[mode].gains, 0);
  Matrix correlations = with_scaled_rows(
      energies, transposed(port.hypothesis.motion.modes) * (gains * evaluated(conjugated(whole(gram)))));
  for (int k = 0; k < correlations.rows(); ++k) {
    if (energies[k] == 0) continue;
    Pilots pilots = port.pilots;
    for (int r = 0; r < observation.elements(); ++r)
      if (observation.symbols[r] != k) pilots[r] = 0;
    const MatchedFilter filter(observation, std::move(pilots));
    add_row(1, paths.correlate(filter.rows_of(scores), spatial_rows), 0, correlations, k);
  }
  const GainPrior prior = gain_prior(paths, power, port.sources.front().fading);
  Motion motion = learn_motion(observation.times, energies, extended_gram(prior, gram),
                               extended_correlations(prior, std::move(correlations)), prior.variances);
  // Keeps the joint posterior of all ports within about two gigabytes.
  constexpr int kMostGains = 8192;
  motion.modes.resize_rows(
      std::clamp(kMostGains / (observation.ports * paths.columns()), 1, motion.modes.rows()));
  return motion;
}

// Filters [row of the band, any], whose sums over the subcarriers have as their energy the part of the
// log-evidence that a timing offset moves.
struct TimingFilters {
  Matrix filters;
  double freedom = 0, occam = 0;
};

// `outputs` are each mode's correlations [row of the band, column].
TimingFilters timing_filters(const PortFit& port, std::span<const Matrix> outputs, const GainPrior& prior) {
  const int size = static_cast<int>(prior.variances.size()), modes = static_cast<int>(outputs.size());
  TimingFilters all{Matrix(outputs[0].rows(), size * modes)};
  for (int mode = 0; mode < modes; ++mode) {
    const GainPosterior posterior = factorized(prior, port.sources[mode].gram);
    all.freedom += posterior.degrees_of_freedom();
    all.occam += posterior.log_determinant();
    paste_columns(outputs[mode] * evaluated(transposed(folded_root(prior, posterior))), mode * size,
                  all.filters);
  }
  return all;
}

}  // namespace

Hypothesis first_hypothesis(const Observation& observation, const Pilots& pilots, const PortPrior& prior) {
  Hypothesis hypothesis;
  // A map's level may be far from the slot's. The first pass has to find the port all the same.
  const double typical = quantile(observation.energies, 0.25) / static_cast<float>(observation.elements());
  hypothesis.power =
      bounded_power(observation, std::clamp(prior.power, 1e-2 * typical, 1e1 * observation.power));
  hypothesis.motion = prior.paths && sends(pilots)
                          ? standing_still(observation.times)
                          : independent_runs(observation.times, energies_by_symbol(observation, pilots));
  return hypothesis;
}

Timing measure_timing(const Observation& observation, const PathSet& paths, const PortFit& port,
                      const Disturbance& disturbance, const Matrix& residual, bool searching) {
  const Band& band = *observation.band;
  const Matrix scores = score(disturbance, with_all_of(observation, port, residual));
  const Matrix beams = evaluated(conjugated(lower_product(disturbance.shape.matrix(), paths.steering)));
  const Matrix delays = evaluated(conjugated(phasors(band.positions, paths.delays)));

  std::vector<Matrix> outputs;
  for (const Pilots& pilots : port.modes)
    outputs.push_back(entrywise_product(matched(observation, pilots, scores) * beams, delays));

  const auto stride = static_cast<double>(band.axis.stride());
  const double present = port.hypothesis.offset.value_or(0);
  // A port whose paths fit as they are lies within their main lobe.
  const double reach =
      searching ? tuning::kTimingRange / band.seconds_per_radian * stride : band.axis.resolution();
  const double range = std::min(reach, kTwoPi / 4);

  // At a wrong offset a parked user seems to fade, and fading paths can take up a small one.
  std::vector<float> shares{port.sources.front().fading};
  if (paths.parking && shares[0] > 2 * paths.parking->fading) shares.push_back(paths.parking->fading);
  Timing best;
  std::optional<double> unmoved;
  for (const float fading : shares) {
    const auto [filters, freedom, occam] =
        timing_filters(port, outputs, gain_prior(paths, port.hypothesis.power, fading));
    if (!unmoved) unmoved = energy(phasors(std::vector{0.0}, band.positions) * filters) - occam;
    const TimingEstimate found = search_timing(band.axis, filters, freedom, -present * stride, range);
    const double gain = found.likelihood - occam - *unmoved;
    if (found.resolved && (!best.offset || gain > best.gain)) best = {present + found.offset / stride, gain};
  }
  return best;
}

Matrix scores_for_motion(const Observation& observation, const Disturbance& disturbance,
                         const Matrix& residual) {
  return observation.times.size() > 1 ? score(disturbance, residual) : Matrix();
}

Revision revise(const Observation& observation, const PortPrior& prior, const PortFit& port,
                const Disturbance& disturbance, const Matrix& residual, const Matrix& scores) {
  const Hypothesis& now = port.hypothesis;
  Revision revision{now};
  Hypothesis& next = revision.hypothesis;

  // A power that is off by less than a factor of four costs a few tenths of a decibel.
  revise_power(observation, prior, port, next);
  revision.jumped = next.power > 4 * now.power;
  revision.matters = 4 * next.power < now.power && port.freedom() > 1;

  if (prior.synchronize) {
    const Timing timing = measure_timing(observation, *prior.paths, port, disturbance, residual, true);
    const Band& band = *observation.band;
    const double moved = std::abs(timing.offset.value_or(0) - now.offset.value_or(0));
    next.offset = timing.offset;
    const bool better = timing.gain > tuning::kDecisive;
    revision.matters |= better || next.offset.has_value() != now.offset.has_value();
    revision.jumped |= better && port.diffuse.channels.empty();  // or that would take up the shift
    if (moved * static_cast<double>(band.axis.stride()) > band.axis.resolution() / 8) {
      // The power was judged with the paths in the wrong place.
      next = {bounded_power(observation, prior.power), false, 0, next.offset, now.motion};
      revision.jumped = true;
      return revision;
    }
  }

  if (observation.times.size() > 1) {
    next.motion = likeliest_motion(observation, *prior.paths, port, next.power, disturbance, scores);
    revision.jumped |= now.motion.spectrum.powers.empty();
  }
  return revision;
}

}  // namespace ckmap
