#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <complex>
#include <cstddef>
#include <string>

#include "ckmap/baselines/markov_denoiser.hpp"
#include "ckmap/baselines/matching_pursuit.hpp"

namespace py = pybind11;

namespace {

template <typename T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

void require(bool holds, const std::string& expectation, const py::array& got) {
  if (!holds) throw py::value_error(expectation + ", got shape " + std::string(py::str(got.attr("shape"))));
}

py::tuple matching_pursuit(const Array<std::complex<float>>& correlations, Eigen::VectorXcd delay_overlaps,
                           Eigen::MatrixXcd column_responses, Eigen::MatrixXcd row_responses, int max_paths,
                           double stop_level) {
  require(correlations.ndim() == 4 && correlations.size() > 0 &&
              correlations.shape(1) == column_responses.rows() &&
              correlations.shape(2) == row_responses.rows() &&
              2 * correlations.shape(3) - 1 == delay_overlaps.size(),
          "correlations: expected [snapshot, column, row, delay] to match the dictionary", correlations);
  const Eigen::Map<const Eigen::MatrixXcf> snapshots(
      correlations.data(), correlations.size() / correlations.shape(0), correlations.shape(0));
  ckmap::baselines::Pursuit pursuit;
  {
    const py::gil_scoped_release release;
    pursuit = ckmap::baselines::matching_pursuit(snapshots, {delay_overlaps, column_responses, row_responses},
                                                 max_paths, stop_level);
  }
  return py::make_tuple(std::move(pursuit.atoms), std::move(pursuit.gains), pursuit.explained_energy);
}

py::tuple denoise_taps(const Array<std::complex<double>>& observed, const Array<double>& parameters) {
  require(observed.ndim() == 2, "observed: expected [tap, beam]", observed);
  const py::ssize_t taps = observed.shape(0);
  require(parameters.ndim() == 2 && parameters.shape(0) == taps && parameters.shape(1) == 5,
          "parameters: expected [tap, 5] to match observed", parameters);
  Array<std::complex<double>> means({taps, observed.shape(1)});
  Array<double> statistics({taps, py::ssize_t{8}});
  const auto beams = static_cast<std::size_t>(observed.shape(1));
  const auto given = parameters.unchecked<2>();
  const std::complex<double>* input = observed.data();
  std::complex<double>* output = means.mutable_data();
  double* summary = statistics.mutable_data();
  {
    const py::gil_scoped_release release;
    for (py::ssize_t tap = 0; tap < taps; ++tap, input += beams, output += beams) {
      const auto [variance, gate, support, energy, counts] = ckmap::baselines::denoise_tap(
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

void bind_baselines(py::module_& module) {
  module.def("matching_pursuit", &matching_pursuit, py::arg("correlations"), py::arg("delay_overlaps"),
             py::arg("column_responses"), py::arg("row_responses"), py::arg("max_paths"),
             py::arg("stop_level"));
  module.def("denoise_taps", &denoise_taps, py::arg("observed"), py::arg("parameters"));
}
