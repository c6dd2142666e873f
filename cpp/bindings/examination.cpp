// The steps of self-calibration. Their rows are the subcarriers in rising order.
#include "construction/examination.hpp"

#include "linalg/linalg.hpp"
#include "visits.hpp"

namespace ckmap::bindings {
namespace {

void require_rising(const Array<std::int64_t>& subcarriers) {
  require_shape(subcarriers, "subcarriers", {kAny});
  require_that(std::ranges::is_sorted(values_of(subcarriers)) && Axis(values_of(subcarriers)).size() > 0,
               "subcarriers: expected them in rising order");
}

// Returns the signals [burst, subcarrier, antenna] and the moduli [burst, subcarrier], zero without a pilot.
py::tuple isolate(const Array<Complex>& received, const Array<Complex>& pilots, int interferers,
                  const Array<std::int64_t>& subcarriers, double spacing, const Array<double>& symbol_times,
                  const std::vector<std::array<int, 2>>& slots_and_ports, const ArrayCounts& array) {
  const int antennas = to_array_shape(array).antennas();
  const fitting::Visits visits =
      to_visits(received, pilots, interferers, subcarriers, spacing, symbol_times, slots_and_ports, antennas);
  std::vector<std::int64_t> rising(visits.subcarriers.begin(), visits.subcarriers.end());
  std::ranges::sort(rising);
  std::vector<fitting::Burst> bursts;
  {
    py::gil_scoped_release unlocked;
    bursts = fitting::isolate_visits(visits).bursts;
  }
  Array<Complex> signals({std::ssize(bursts), subcarriers.size(), py::ssize_t{antennas}});
  Array<float> moduli({std::ssize(bursts), subcarriers.size()});
  std::fill_n(moduli.mutable_data(), moduli.size(), 0.0f);
  for (py::ssize_t b = 0; b < std::ssize(bursts); ++b) {
    Matrix signal(static_cast<int>(rising.size()), antennas);
    for (int i = 0; i < bursts[b].signal.rows(); ++i) {
      const auto n = std::ranges::lower_bound(rising, bursts[b].subcarriers[i]) - rising.begin();
      signal.set_row(static_cast<int>(n), bursts[b].signal, i);
      moduli.mutable_data(b)[n] = bursts[b].moduli[i];
    }
    signal.store(signals.mutable_data(b));
  }
  return py::make_tuple(signals, moduli);
}

std::vector<fitting::Burst> to_bursts(const Array<Complex>& signals, const Array<float>& moduli,
                                      std::span<const std::int64_t> subcarriers, int antennas) {
  const int width = static_cast<int>(subcarriers.size());
  require_shape(signals, "signals", {kAny, width, antennas});
  require_shape(moduli, "moduli", {signals.shape(0), width});
  std::vector<fitting::Burst> bursts;
  for (py::ssize_t b = 0; b < signals.shape(0); ++b) {
    Matrix all;
    all.load(signals.data(b), width, antennas);
    fitting::Burst burst{{}, Matrix(width, antennas), {}, 1};
    for (int n = 0; n < width; ++n) {
      if (!std::isnormal(moduli.data(b)[n])) continue;
      burst.signal.set_row(static_cast<int>(burst.moduli.size()), all, n);
      burst.subcarriers.push_back(subcarriers[n]);
      burst.moduli.push_back(std::abs(moduli.data(b)[n]));
    }
    burst.signal.resize_rows(static_cast<int>(burst.moduli.size()));
    if (std::isnormal(energy(burst.signal))) bursts.push_back(std::move(burst));
  }
  return bursts;
}

// Returns the points, their shares, the pull, the information, the evidence and the misfit.
py::tuple examine(const Array<Complex>& signals, const Array<float>& moduli,
                  const Array<std::int64_t>& subcarriers, const ArrayCounts& array,
                  const std::vector<Triple>& points, const std::vector<float>& shares, int most_paths,
                  std::optional<double> timing_range) {
  require_rising(subcarriers);
  require_finite(points);
  require_that(points.size() == shares.size() && points.size() <= kMostPaths,
               "shares: expected one for each path");
  if (most_paths != 0) require_count(most_paths);
  require_that(!timing_range || (*timing_range >= 0 && std::isfinite(*timing_range)),
               "timing_range: expected a finite value from 0");
  fitting::ExaminationRequest request{to_array_shape(array), {{}, shares}, most_paths, timing_range};
  for (const auto& [delay, u, v] : points) request.paths.points.push_back({delay, u, v});
  std::vector<fitting::Burst> bursts =
      to_bursts(signals, moduli, values_of(subcarriers), request.array.antennas());
  fitting::Examination found;
  {
    py::gil_scoped_release unlocked;
    found = fitting::examine(std::move(bursts), values_of(subcarriers), request);
  }
  std::vector<Triple> moved;
  for (const auto& [delay, u, v] : found.paths.points) moved.push_back({delay, u, v});
  return py::make_tuple(moved, found.paths.powers, to_array(found.pull), to_array(found.information),
                        found.evidence, found.misfit);
}

}  // namespace
}  // namespace ckmap::bindings

void bind_examination(pybind11::module_& module) {
  module.def("isolate", &ckmap::bindings::isolate);
  module.def("examine", &ckmap::bindings::examine);
}
