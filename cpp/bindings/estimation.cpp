// The channel estimators.
#include <limits>

#include "arrays.hpp"
#include "ckmap/estimator.hpp"

namespace ckmap::bindings {
namespace {

struct CellHandle {
  std::shared_ptr<const PreparedCell> cell;
};

// Written in place, so no conversion may stand between the caller's array and ours.
template <class T>
T* output_of(const py::array& array, const char* name, std::initializer_list<py::ssize_t> shape) {
  require_shape(array, name, shape);
  require_that(py::isinstance<py::array_t<T, py::array::c_style>>(array),
               "outputs: expected C order and the exact type");
  return static_cast<T*>(py::array(array).mutable_data());
}

Estimator make_estimator(const ArrayCounts& array, double spacing, const Array<std::int64_t>& pilots,
                         const Array<std::int64_t>& outputs, bool diffuse, bool delay_taps, bool synchronize,
                         bool exact) {
  require_shape(pilots, "pilot_subcarriers", {kAny});
  require_shape(outputs, "output_subcarriers", {kAny});
  const auto copy = [](std::span<const std::int64_t> values) {
    return std::vector(values.begin(), values.end());
  };
  return Estimator({to_array_shape(array), spacing, copy(values_of(pilots)), copy(values_of(outputs)),
                    diffuse ? Method::automatic : Method::mmse_irc,
                    delay_taps ? CovarianceRule::delay_taps : CovarianceRule::subspace, synchronize,
                    exact ? 1e-11f : EstimatorSettings().truncation});
}

CellHandle prepare(const Estimator& estimator, const Array<double>& delays, const Array<double>& frequencies,
                   const Array<double>& powers, double diffuse_power) {
  require_shape(delays, "delays", {kAny});
  require_shape(frequencies, "spatial_frequencies", {delays.size(), 2});
  require_shape(powers, "powers", {delays.size()});
  CellDescription description{{}, diffuse_power};
  for (py::ssize_t l = 0; l < delays.size(); ++l)
    description.paths.push_back(
        {delays.data()[l], frequencies.data()[2 * l], frequencies.data()[2 * l + 1], powers.data()[l]});
  py::gil_scoped_release unlocked;
  return {estimator.prepare(description)};
}

template <class T>
T* optional_output_of(const std::optional<py::array>& array, const char* name,
                      std::initializer_list<py::ssize_t> shape) {
  return array ? output_of<T>(*array, name, shape) : nullptr;
}

// The cells that Python offers for a port, which is counted through all slots.
std::vector<std::shared_ptr<const PreparedCell>> ask_for_cells(const py::function& alternatives,
                                                               py::ssize_t port) {
  py::gil_scoped_acquire locked;
  std::vector<std::shared_ptr<const PreparedCell>> cells;
  for (const py::handle item : alternatives(port)) cells.push_back(item.cast<const CellHandle&>().cell);
  return cells;
}

// `cells` has one entry for each slot and port. `figures` gets power, SINR, timing offset and frequency
// offset.
void estimate(const Estimator& estimator, const Array<Complex>& received, const Array<Complex>& pilots,
              const std::optional<Array<Complex>>& interferer_pilots, const Array<double>& symbol_times,
              const Array<double>& output_times, const std::vector<const CellHandle*>& cells,
              const py::function& alternatives, bool measure, const py::array& channels,
              const py::array& error_variance, const py::array& flags, const py::array& figures,
              const std::optional<py::array>& covariance, const std::optional<py::array>& block_covariance) {
  constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
  const int antennas = estimator.settings().array.antennas(), outputs = estimator.output_size();
  const int subcarriers = static_cast<int>(estimator.settings().pilot_subcarriers.size());
  require_shape(received, "received", {kAny, kAny, subcarriers, antennas});
  const py::ssize_t slots = received.shape(0), symbols = received.shape(1),
                    blocks = estimator.resource_blocks();
  require_shape(pilots, "pilots", {slots, kAny, symbols, subcarriers});
  if (interferer_pilots)
    require_shape(*interferer_pilots, "interferer_pilots", {slots, kAny, symbols, subcarriers});
  require_shape(symbol_times, "symbol_times", {symbols});
  require_shape(output_times, "output_times", {kAny});
  const py::ssize_t ports = pilots.shape(1), times = output_times.size();
  const py::ssize_t interferers = interferer_pilots ? interferer_pilots->shape(1) : 0;
  require_that(std::ssize(cells) == slots * ports, "cells: expected one for each slot and port");

  auto* channel_out = output_of<Complex>(channels, "channels", {slots, ports, times, outputs, antennas});
  auto* variance_out = output_of<double>(error_variance, "error_variance", {slots, ports, times});
  auto* flags_out = output_of<std::uint8_t>(flags, "flags", {slots, ports});
  auto* figures_out = output_of<double>(figures, "figures", {slots, ports, 4});
  auto* band_out =
      optional_output_of<std::complex<double>>(covariance, "covariance", {slots, antennas, antennas});
  auto* blocks_out = optional_output_of<std::complex<double>>(block_covariance, "block_covariance",
                                                              {slots, blocks, antennas, antennas});
  std::vector<const PreparedCell*> reported;
  for (const CellHandle* handle : cells) reported.push_back(handle ? handle->cell.get() : nullptr);

  py::gil_scoped_release unlocked;
  const py::ssize_t elements = symbols * subcarriers, square = py::ssize_t{antennas} * antennas;
  for (py::ssize_t slot = 0; slot < slots; ++slot) {
    const Grid grid{received.data() + slot * elements * antennas,
                    pilots.data() + slot * ports * elements,
                    interferers ? interferer_pilots->data() + slot * interferers * elements : nullptr,
                    symbol_times.data(),
                    static_cast<int>(symbols),
                    subcarriers,
                    antennas,
                    static_cast<int>(ports),
                    static_cast<int>(interferers)};
    const PortCells own{std::span(reported).subspan(slot * ports, ports),
                        [&](int port) { return ask_for_cells(alternatives, slot * ports + port); }};
    const GridOutputs out{values_of(output_times),
                          channel_out + slot * ports * times * outputs * antennas,
                          variance_out + slot * ports * times,
                          band_out ? band_out + slot * square : nullptr,
                          blocks_out ? blocks_out + slot * blocks * square : nullptr,
                          measure};
    for (const PortReport& report : estimator.estimate_grid(grid, own, out)) {
      *flags_out++ = report.flags;
      for (const double figure : {report.power, report.sinr, report.timing_offset_s.value_or(kUnknown),
                                  report.frequency_offset_hz.value_or(kUnknown)})
        *figures_out++ = figure;
    }
  }
}

py::tuple estimate_with_covariance(const Estimator& estimator, const CellHandle& handle,
                                   const Array<Complex>& observed, const Array<Complex>& covariance) {
  const Matrix slot = to_matrix(observed, "observed", kAny, kAny);
  const Matrix square = to_matrix(covariance, "covariance", slot.cols(), slot.cols());
  Matrix channel;
  double variance = 0;
  {
    py::gil_scoped_release unlocked;
    variance = estimator.estimate_with_covariance(*handle.cell, slot, square, channel);
  }
  return py::make_tuple(to_array(channel), variance);
}

}  // namespace
}  // namespace ckmap::bindings

void bind_estimation(pybind11::module_& module) {
  using namespace ckmap;
  using namespace ckmap::bindings;
  py::class_<CellHandle>(module, "PreparedCell").def_property_readonly("bytes", [](const CellHandle& self) {
    return bytes_of(*self.cell);
  });
  py::class_<Estimator>(module, "Estimator")
      .def(py::init(&make_estimator), py::arg("array"), py::arg("subcarrier_spacing"),
           py::arg("pilot_subcarriers"), py::arg("output_subcarriers"), py::arg("diffuse"),
           py::arg("delay_taps"), py::arg("synchronize"), py::arg("exact") = false)
      .def_property_readonly("resource_blocks", &Estimator::resource_blocks)
      .def("prepare", &prepare)
      .def("estimate", &estimate)
      .def("estimate_with_covariance", &estimate_with_covariance);
}
