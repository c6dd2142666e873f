// The solver on its own, with all that it was given and found, so that a dense twin can check it.
#include "arrays.hpp"
#include "inference/solve.hpp"

namespace ckmap::bindings {
namespace {

PathSet to_path_set(const Band& band, const ArrayShape& array, const Array<double>& table) {
  require_shape(table, "paths", {kAny, 4});
  std::vector<PathPoint> points;
  std::vector<double> powers;
  for (const double* row = table.data(); row < table.data() + table.size(); row += 4) {
    require_that(std::isfinite(row[0] + row[1] + row[2] + row[3]) && row[3] > 0,
                 "paths: expected finite values and powers above 0");
    points.push_back({row[0] / band.seconds_per_radian, row[1], row[2]});
    powers.push_back(row[3]);
  }
  require_that(!points.empty(), "paths: expected at least one");
  return {band, array, points, powers};
}

py::dict describe(const Observation& observation, const Disturbance& disturbance) {
  py::list blocks;
  for (const Block& block : disturbance.blocks)
    blocks.append(py::make_tuple(block.first, block.end, block.first_direction, block.directions));
  return py::dict(py::arg("rows") = observation.rows, py::arg("symbols") = observation.symbols,
                  py::arg("unit") = observation.unit, py::arg("pilot_units") = observation.pilot_units,
                  py::arg("whitener") = to_array(disturbance.shape.matrix()),
                  py::arg("precisions") = disturbance.precisions(),
                  py::arg("directions") = to_array(disturbance.directions), py::arg("blocks") = blocks);
}

// Patterns [pattern, column], their doubts and the share of fading.
using ParkingParts = std::tuple<Array<Complex>, std::vector<float>, float>;

Parking to_parking(const ParkingParts& parts, int columns) {
  const auto& [patterns, doubts, fading] = parts;
  require_that(std::ssize(doubts) == columns && fading > 1e-9 && fading < 1,
               "parking: expected a doubt for each column, and a share of fading between 0 and 1");
  return {to_matrix(patterns, "patterns", kAny, columns), doubts, fading};
}

// Each port has a table of (delay, u, v, share of the power). The disturbance is estimated from `received`
// itself.
py::dict solve_grid(const ArrayCounts& counts, double spacing, const Array<std::int64_t>& subcarriers,
                    const Array<Complex>& received, const Array<Complex>& pilots,
                    const std::vector<Array<double>>& paths, float power, bool by_block,
                    const std::vector<std::optional<ParkingParts>>& parking) {
  const ArrayShape array = to_array_shape(counts);
  const Band band({subcarriers.data(), subcarriers.data() + subcarriers.size()}, spacing);
  const int ports = static_cast<int>(paths.size());
  require_shape(received, "received", {kAny, band.size(), array.antennas()});
  require_shape(pilots, "pilots", {ports, received.shape(0), band.size()});
  std::vector<int> rows;
  for (const std::int64_t index : values_of(subcarriers)) rows.push_back(band.row_of(index));
  const std::vector<double> times(received.shape(0));
  const Grid grid{received.data(), pilots.data(),    nullptr, times.data(), static_cast<int>(times.size()),
                  band.size(),     array.antennas(), ports};
  const Observation observation = observe(grid, band, rows);
  require_that(observation.unit > 0, "received: expected a signal on some pilot");

  const Residual residual{observation.received};
  Disturbance disturbance = wideband_disturbance(observation, residual, observation.dead);
  if (by_block) disturbance = block_disturbance(observation, residual, disturbance, Detail::fine);
  std::vector<PathSet> sets;
  for (const Array<double>& table : paths) sets.push_back(to_path_set(band, array, table));
  std::vector<Source> prior;
  for (int port = 0; port < ports; ++port) {
    if (port < std::ssize(parking) && parking[port])
      sets[port].parking = to_parking(*parking[port], sets[port].columns());
    prior.push_back({observation.pilots[port], &sets[port], power, port});
  }
  const Posterior posterior = solve(observation, observation.received, prior, disturbance, true);

  py::dict result = describe(observation, disturbance);
  py::list gains, errors, fading, couplings;
  for (const SourcePosterior& source : posterior.sources)
    gains.append(to_array(source.gains)), errors.append(source.error_variance), fading.append(source.fading);
  for (const Coupling& coupling : posterior.couplings)
    couplings.append(py::make_tuple(coupling.sources, to_array(folded_root(coupling.prior, coupling.gains))));
  result["gains"] = gains, result["error_variances"] = errors, result["couplings"] = couplings;
  result["fading"] = fading, result["log_evidence"] = posterior.log_evidence;
  result["log_likelihood"] = log_likelihood(disturbance, observation.received);
  return result;
}

}  // namespace
}  // namespace ckmap::bindings

void bind_solver(pybind11::module_& module) {
  using pybind11::arg;
  module.def("solve", &ckmap::bindings::solve_grid, arg(), arg(), arg(), arg(), arg(), arg(), arg(), arg(),
             arg("parking") = pybind11::tuple());
}
