#include "construction/isolated_visits.hpp"

#include <optional>

#include "construction/cancellation.hpp"
#include "fitting/tuning.hpp"
#include "inference/echoes.hpp"
#include "inference/isolation.hpp"
#include "inference/steps.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap::fitting {
namespace {

// Without any paths, senders are told apart by their delay profiles alone. A lone sender has nothing to be
// cancelled, but its loud blocks and spurs still count for less.
SlotFit separate_by_delays(const Observation& observation, std::span<const PortPrior> priors) {
  const Disturbance white = white_disturbance(observation);
  SlotFit fit{std::vector<PortFit>(priors.size()), {observation.received}, white, white};
  if (priors.size() == 1) return fit;
  for (std::size_t p = 0; p < priors.size(); ++p)
    assume(observation, observation.pilots[p],
           first_hypothesis(observation, observation.pilots[p], priors[p]), fit.ports[p]);
  for (int pass = 0; pass < tuning::kMostPasses; ++pass) {
    const double before = energy(fit.residual.signal);
    fit.disturbance = fit.wideband = wideband_disturbance(observation, fit.residual, observation.dead);
    solve_diffuse_parts(observation, priors, fit);
    fit.residual.fitted = 0;
    for (const PortFit& port : fit.ports) fit.residual.fitted += port.freedom();
    if (pass > 0 && energy(fit.residual.signal) > kCancelled * before) break;
  }
  return fit;
}

// One port on one symbol, as in the paper: all senders' profiles in one solve, which takes a third of the
// time.
SlotFit cancel_listed(const Observation& observation, std::vector<bool>& heard) {
  std::vector<std::int64_t> subcarriers;
  for (const int row : observation.rows) subcarriers.push_back(observation.band->indices[row]);
  Matrix sent(static_cast<int>(observation.pilots.size()), observation.elements());
  for (int k = 0; k < sent.rows(); ++k)
    for (int r = 0; r < sent.cols(); ++r) sent.set(k, r, observation.pilots[k][r]);
  Residual rest{observation.received};
  heard = cancel_others(subcarriers, sent, rest.signal);
  const Disturbance left = wideband_disturbance(observation, rest, observation.dead);
  return {std::vector<PortFit>(heard.size()), std::move(rest), left, left};
}

void add_bursts(const Observation& observation, std::vector<IsolatedSignal> runs, int port,
                std::vector<Burst>& bursts) {
  const auto is_zero = [](auto value) { return value == 0.0f; };
  const Band& band = *observation.band;
  double rows = 0;
  for (const IsolatedSignal& run : runs)
    rows += band.size() - static_cast<double>(std::ranges::count_if(run.weights, is_zero));
  const double elements =
      observation.elements() - static_cast<double>(std::ranges::count_if(observation.pilots[port], is_zero));
  for (IsolatedSignal& run : runs) {
    Burst burst{{},
                with_scaled_rows(inverse_roots_of(run.weights), std::move(run.sums)),
                {},
                observation.channel_unit(port),
                elements / rows};
    for (int n = 0; n < band.size(); ++n) {
      if (!(run.weights[n] > 0)) continue;
      if (const auto kept = static_cast<int>(burst.moduli.size()); kept < n)
        burst.signal.set_row(kept, burst.signal, n);
      burst.subcarriers.push_back(band.indices[n]);
      burst.moduli.push_back(std::sqrt(run.weights[n]));
    }
    burst.signal.resize_rows(static_cast<int>(burst.moduli.size()));
    if (energy(burst.signal) > 0) bursts.push_back(std::move(burst));
  }
}

void note_other_senders(const Observation& observation, const std::vector<bool>& heard, int port,
                        Isolation& isolation) {
  const Band& band = *observation.band;
  const std::vector<std::int64_t>& used = isolation.bursts.back().subcarriers;
  const int middle = band.row_of(used[used.size() / 2]);
  const Segment& segment = *std::ranges::find_if(
      band.segments, [&](const Segment& each) { return middle < each.first + each.axis.size(); });
  const std::size_t before = isolation.copies.size();
  for (int other = 0; other < std::ssize(heard); ++other) {
    if (other == port) continue;
    if (other >= observation.ports) isolation.activity[other - observation.ports] += heard[other];
    for (const double shift :
         coherent_shifts(observation, segment, observation.pilots[port], observation.pilots[other]))
      isolation.copies.push_back({shift, heard[other]});
  }
  // On pairs of subcarriers, as in DMRS type 2, a near alias of the user is a mixture of the user and a copy.
  if (std::ranges::none_of(std::span(isolation.copies).subspan(before), &Copy::heard)) return;
  for (const double shift :
       coherent_shifts(observation, segment, observation.pilots[port], observation.pilots[port]))
    isolation.copies.push_back({shift, true, true});
}

}  // namespace

Isolation isolate_visits(const Visits& visits, const Guess* guess) {
  const Band band({visits.subcarriers.begin(), visits.subcarriers.end()}, visits.spacing_hz);
  std::vector<int> rows;
  for (const std::int64_t index : visits.subcarriers) rows.push_back(band.row_of(index));
  std::optional<ckmap::PathSet> paths;
  if (guess) paths.emplace(band, guess->array, guess->points, guess->shares);

  Isolation isolation;
  if (!visits.all.empty()) isolation.activity.resize(visits.all[0].grid.interferers);
  for (auto first = visits.all.begin(), end = first; first != visits.all.end(); first = end) {
    end = std::find_if(first, visits.all.end(),
                       [&](const Visit& visit) { return visit.grid.received != first->grid.received; });
    const Observation observation = observe(first->grid, band, rows);
    if (observation.unit == 0) continue;
    std::vector<PortPrior> priors(observation.pilots.size());
    for (auto visit = first; guess && visit != end; ++visit)
      priors[visit->port] = {&*paths, guess->power / std::pow(observation.channel_unit(visit->port), 2),
                             static_cast<float>(guess->missed_share), guess->synchronize};
    priors[0].draft = guess && priors.size() == 1;
    std::vector<bool> heard;
    const bool plain = observation.ports == 1 && observation.times.size() == 1 && priors.size() > 1;
    const SlotFit fit = guess   ? fit_slot(observation, priors)
                        : plain ? cancel_listed(observation, heard)
                                : separate_by_delays(observation, priors);
    if (heard.empty())
      for (const PortFit& port : fit.ports) heard.push_back(port.power > port.diffuse_error());

    for (auto visit = first; visit != end; ++visit) {
      const std::size_t before = isolation.bursts.size();
      add_bursts(observation, isolate(observation, fit, visit->port, guess != nullptr), visit->port,
                 isolation.bursts);
      if (isolation.bursts.size() == before) continue;
      ++isolation.visits;
      note_other_senders(observation, heard, visit->port, isolation);
    }
  }
  for (double& share : isolation.activity) share /= std::max(isolation.visits, 1);
  return isolation;
}

}  // namespace ckmap::fitting
