#include "estimation/port_view.hpp"

#include <numeric>

#include "estimation/search_tuning.hpp"
#include "inference/tuning.hpp"
#include "linalg/values.hpp"

namespace ckmap {
namespace {

// Radians per subcarrier. `white` is [element, antenna].
std::vector<double> loudest_delays(const Observation& observation, const Pilots& pilots,
                                   const Matrix& white) {
  const Axis& axis = observation.band->axis;
  Matrix spectrum;
  axis.analyze(matched(observation, pilots, white), spectrum);
  const std::vector<float> energies = energies_by_row(spectrum);
  const DelayBins range(observation, pilots);
  std::vector<int> bins(range.end - range.first);
  std::iota(bins.begin(), bins.end(), range.first);
  const auto sent = std::ssize(pilots) - std::ranges::count(pilots, Complex());
  const auto count = std::min<std::ptrdiff_t>({tuning::kGlancedDelays, (sent + 3) / 4, std::ssize(bins)});
  std::ranges::nth_element(bins, bins.begin() + count, std::greater(),
                           [&](int bin) { return energies[axis.wrap_bin(bin)]; });
  std::vector<double> delays;
  for (const int bin : std::span(bins).first(count)) delays.push_back(bin * range.step);
  return delays;
}

// Takes out of the residual all that these pilots could have sent at those delays.
void remove_delays(const Observation& observation, const Pilots& pilots, std::span<const double> delays,
                   Residual& residual) {
  constexpr float kFree = 1e2f;  // a variance far above that of the scaled signal
  Matrix columns(observation.elements(), static_cast<int>(delays.size())), gains;
  gather_rows(pilots, phasors(observation.band->positions, delays), observation.rows, columns);
  GainPosterior posterior;
  posterior.factorize(gram_of(columns), std::vector(delays.size(), kFree));
  posterior.solve_columns(adjoint(columns) * residual.signal, gains);
  subtract_product(columns, gains, residual.signal);
  residual.fitted += posterior.degrees_of_freedom() * observation.antennas();
}

}  // namespace

DelayBins::DelayBins(const Observation& observation, const Pilots& pilots) {
  const Band& band = *observation.band;
  std::int64_t comb = 0;
  for (int r = 0, last = -1; r < observation.elements(); ++r) {
    if (pilots[r] == 0.0f) continue;
    if (last >= 0) comb = std::gcd(comb, band.indices[observation.rows[r]] - band.indices[last]);
    last = observation.rows[r];
  }
  const std::int64_t stride = band.axis.stride();
  const auto count = static_cast<int>(band.axis.grid_size() * stride / std::max(comb, stride));
  first = -static_cast<int>(count / (1 + tuning::kLateOverEarly));
  end = first + std::max(count, 1);
  step = band.axis.grid_frequency(1) / static_cast<double>(stride);
}

PortView view_of(const Observation& observation, const SlotFit& fit, int index) {
  const PortFit& port = fit.ports[index];
  return {with_all_of(observation, port, fit.residual.signal), port.modes, fit.wideband,
          static_cast<float>(port.power + port.path_error() + port.diffuse_error())};
}

PortView glance_at(const Observation& observation) {
  const Pilots& pilots = observation.pilots.front();
  PortFit runs;
  assume(observation, pilots, first_hypothesis(observation, pilots, {}), runs);

  Residual residual{observation.received};
  const Disturbance of_all = wideband_disturbance(observation, residual, observation.dead);
  const Matrix white = score(of_all, observation.received);
  for (const Pilots& run : runs.modes)
    remove_delays(observation, run, loudest_delays(observation, run, white), residual);

  // What was removed includes some disturbance, but too large a power costs the evidence far less than too
  // small a one.
  double sent = 0;
  for (const Complex pilot : pilots) sent += std::norm(pilot);
  const double power = energy(observation.received - residual.signal) / sent / observation.antennas();
  return {observation.received, std::move(runs.modes),
          wideband_disturbance(observation, residual, observation.dead), static_cast<float>(power)};
}

}  // namespace ckmap
