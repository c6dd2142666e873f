#include <algorithm>
#include <limits>

#include "arrays.hpp"
#include "baselines/markov_denoiser.hpp"
#include "baselines/matching_pursuit.hpp"

namespace ckmap::bindings {
namespace {

using Precise = std::complex<double>;

py::tuple pursue(const Array<Complex>& correlations, const Array<Precise>& delay_overlaps,
                 const Array<Complex>& column_responses, const Array<Complex>& row_responses, int max_paths,
                 double stop_level) {
  require_shape(correlations, "correlations", {kAny, kAny, kAny, kAny});
  require_that(correlations.size() > 0 && correlations.size() <= std::numeric_limits<int>::max(),
               "correlations: expected at least one value and fewer than 2^31");
  const py::ssize_t snapshots = correlations.shape(0), delays = correlations.shape(3);
  require_shape(delay_overlaps, "delay_overlaps", {2 * delays - 1});
  const baselines::GridDictionary dictionary{
      values_of(delay_overlaps), to_matrix(column_responses, "column_responses", correlations.shape(1), kAny),
      to_matrix(row_responses, "row_responses", correlations.shape(2), kAny)};
  Matrix signals;
  signals.load(correlations.data(), static_cast<int>(correlations.size() / delays), static_cast<int>(delays));
  baselines::Pursuit pursuit;
  {
    const py::gil_scoped_release release;
    pursuit = baselines::matching_pursuit(std::move(signals), dictionary, max_paths, stop_level);
  }
  const py::ssize_t paths = std::ssize(pursuit.atoms);
  Array<int> atoms({paths, py::ssize_t{3}});
  for (py::ssize_t path = 0; path < paths; ++path)
    std::ranges::copy(pursuit.atoms[path], atoms.mutable_data(path));
  return py::make_tuple(atoms, Array<Precise>({paths, snapshots}, pursuit.gains.data()),
                        pursuit.explained_energy);
}

py::tuple denoise_taps(const Array<Precise>& observed, const Array<double>& parameters) {
  require_shape(observed, "observed", {kAny, kAny});
  const py::ssize_t taps = observed.shape(0);
  require_shape(parameters, "parameters", {taps, 5});
  Array<Precise> means({taps, observed.shape(1)});
  Array<double> statistics({taps, py::ssize_t{8}});
  const auto beams = static_cast<std::size_t>(observed.shape(1));
  const auto given = parameters.unchecked<2>();
  const Precise* input = observed.data();
  Precise* output = means.mutable_data();
  double* summary = statistics.mutable_data();
  {
    const py::gil_scoped_release release;
    for (py::ssize_t tap = 0; tap < taps; ++tap, input += beams, output += beams) {
      const auto [variance, gate, support, energy, counts] = baselines::denoise_tap(
          {input, beams}, given(tap, 0), {given(tap, 1), given(tap, 2), given(tap, 3), given(tap, 4)},
          {output, beams});
      const double row[] = {variance,     gate,         support,      energy,
                            counts[0][0], counts[0][1], counts[1][0], counts[1][1]};
      summary = std::copy(std::begin(row), std::end(row), summary);
    }
  }
  return py::make_tuple(means, statistics);
}

}  // namespace
}  // namespace ckmap::bindings

void bind_baselines(pybind11::module_& module) {
  module.def("matching_pursuit", &ckmap::bindings::pursue);
  module.def("denoise_taps", &ckmap::bindings::denoise_taps);
}
