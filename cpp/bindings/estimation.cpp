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

Calibration to_calibration(const Array<std::int64_t>& subcarriers, const Array<Complex>& response,
                           const Array<Complex>& mixing) {
  const auto copy = [](auto values) { return std::vector(values.begin(), values.end()); };
  return {copy(values_of(subcarriers)), copy(values_of(response)), copy(values_of(mixing))};
}

Estimator make_estimator(const ArrayCounts& array, double spacing, const Array<std::int64_t>& pilots,
                         const Array<std::int64_t>& outputs, bool diffuse, bool delay_taps, bool synchronize,
                         bool exact, const std::optional<Calibration>& calibration) {
  require_shape(pilots, "pilot_subcarriers", {kAny});
  require_shape(outputs, "output_subcarriers", {kAny});
  const auto copy = [](std::span<const std::int64_t> values) {
    return std::vector(values.begin(), values.end());
  };
  return Estimator({to_array_shape(array), spacing, copy(values_of(pilots)), copy(values_of(outputs)),
                    diffuse ? Method::automatic : Method::mmse_irc,
                    delay_taps ? CovarianceRule::delay_taps : CovarianceRule::subspace, synchronize,
                    exact ? 1e-11f : EstimatorSettings().truncation, calibration.value_or(Calibration())});
}

std::vector<Path> to_paths(const Array<double>& delays, const Array<double>& frequencies,
                           const Array<double>& powers) {
  require_shape(delays, "delays", {kAny});
  require_shape(frequencies, "spatial_frequencies", {delays.size(), 2});
  require_shape(powers, "powers", {delays.size()});
  std::vector<Path> paths;
  for (py::ssize_t l = 0; l < delays.size(); ++l)
    paths.push_back(
        {delays.data()[l], frequencies.data()[2 * l], frequencies.data()[2 * l + 1], powers.data()[l]});
  return paths;
}

CellHandle prepare(const Estimator& estimator, const Array<double>& delays, const Array<double>& frequencies,
                   const Array<double>& powers, double diffuse_power, int slots,
                   const std::optional<std::tuple<Array<Complex>, double, double, std::int64_t>>& memory) {
  CellDescription description{to_paths(delays, frequencies, powers), diffuse_power, false, slots};
  if (memory) {
    const auto& [gains, count, width, centre] = *memory;
    description.memory = {{gains.data(), gains.data() + gains.size()}, count, width, centre};
  }
  py::gil_scoped_release unlocked;
  return {estimator.prepare(description)};
}

template <class T>
T* optional_output_of(const std::optional<py::array>& array, const char* name,
                      std::initializer_list<py::ssize_t> shape) {
  return array ? output_of<T>(*array, name, shape) : nullptr;
}

// Cell c has the paths [offsets[c], offsets[c + 1]).
Array<float> cell_signatures(const SignatureLayout& layout, const Array<std::int64_t>& offsets,
                             const Array<double>& delays, const Array<double>& frequencies,
                             const Array<double>& powers) {
  const std::vector<Path> paths = to_paths(delays, frequencies, powers);
  require_shape(offsets, "offsets", {kAny});
  const std::span<const std::int64_t> bounds = values_of(offsets);
  require_that(!bounds.empty() && bounds.front() >= 0 && std::ranges::is_sorted(bounds) &&
                   bounds.back() <= std::ssize(paths),
               "offsets: expected ascending indices of the paths");
  Array<float> signatures({offsets.size() - 1, py::ssize_t{layout.size()}});
  float* next = signatures.mutable_data();
  {
    py::gil_scoped_release unlocked;
    for (std::size_t c = 0; c + 1 < bounds.size(); ++c) {
      const auto own = std::span(paths).subspan(bounds[c], bounds[c + 1] - bounds[c]);
      next = std::ranges::copy(signature_of(layout, own), next).out;
    }
  }
  return signatures;
}

// Checks the shapes, and returns the first slot's grid.
Grid first_grid(const Estimator& estimator, const Array<Complex>& received, const Array<Complex>& pilots,
                const std::optional<Array<Complex>>& interferer_pilots, const Array<double>& symbol_times) {
  const int antennas = estimator.settings().array.antennas();
  const int subcarriers = static_cast<int>(estimator.settings().pilot_subcarriers.size());
  require_shape(received, "received", {kAny, kAny, subcarriers, antennas});
  const py::ssize_t slots = received.shape(0), symbols = received.shape(1);
  require_shape(pilots, "pilots", {slots, kAny, symbols, subcarriers});
  if (interferer_pilots)
    require_shape(*interferer_pilots, "interferer_pilots", {slots, kAny, symbols, subcarriers});
  require_shape(symbol_times, "symbol_times", {symbols});
  return {received.data(),
          pilots.data(),
          interferer_pilots ? interferer_pilots->data() : nullptr,
          symbol_times.data(),
          static_cast<int>(symbols),
          subcarriers,
          antennas,
          static_cast<int>(pilots.shape(1)),
          interferer_pilots ? static_cast<int>(interferer_pilots->shape(1)) : 0};
}

Grid grid_of_slot(Grid grid, py::ssize_t slot) {
  const py::ssize_t elements = slot * grid.symbols * grid.subcarriers;
  grid.received += elements * grid.antennas;
  grid.pilots += elements * grid.ports;
  grid.interferer_pilots += elements * grid.interferers;
  return grid;
}

Array<float> slot_signatures(const Estimator& estimator, const SignatureLayout& layout,
                             const Array<Complex>& received, const Array<Complex>& pilots,
                             const Array<double>& symbol_times) {
  const Grid first = first_grid(estimator, received, pilots, {}, symbol_times);
  const py::ssize_t slots = received.shape(0);
  Array<float> signatures({slots, py::ssize_t{first.ports}, py::ssize_t{layout.size()}});
  float* next = signatures.mutable_data();
  {
    py::gil_scoped_release unlocked;
    for (py::ssize_t slot = 0; slot < slots; ++slot)
      next = std::ranges::copy(estimator.signatures(grid_of_slot(first, slot), layout), next).out;
  }
  return signatures;
}

// The (cell, x, y) that Python offers for a port, which is counted through all slots.
std::vector<Candidate> ask_for_cells(const py::function& candidates, py::ssize_t port,
                                     std::span<const float> signature, int first, int end) {
  py::gil_scoped_acquire locked;
  std::vector<Candidate> cells;
  for (const py::handle item :
       candidates(port, Array<float>(std::ssize(signature), signature.data()), first, end)) {
    const auto entry = item.cast<py::tuple>();
    cells.push_back(
        {entry[0].cast<const CellHandle&>().cell, entry[1].cast<double>(), entry[2].cast<double>()});
  }
  return cells;
}

// `cells` and `fixes` (x, y, error) have one entry for each slot and port. `figures` gets power, SINR, timing
// offset, frequency offset, and the position in the form of a fix.
void estimate(const Estimator& estimator, const Array<Complex>& received, const Array<Complex>& pilots,
              const std::optional<Array<Complex>>& interferer_pilots, const Array<double>& symbol_times,
              const Array<double>& output_times, const std::vector<const CellHandle*>& cells,
              const std::vector<std::array<double, 3>>& fixes, double cell_size,
              const SignatureLayout& layout, const py::function& candidates, bool measure,
              const py::array& channels, const py::array& error_variance, const py::array& flags,
              const py::array& figures, const std::optional<py::array>& covariance,
              const std::optional<py::array>& block_covariance) {
  constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
  const Grid first = first_grid(estimator, received, pilots, interferer_pilots, symbol_times);
  require_shape(output_times, "output_times", {kAny});
  const py::ssize_t slots = received.shape(0), ports = first.ports, times = output_times.size(),
                    outputs = estimator.output_size(), antennas = first.antennas,
                    blocks = estimator.resource_blocks();
  require_that(std::ssize(cells) == slots * ports && fixes.size() == cells.size(),
               "cells, fixes: expected one for each slot and port");

  auto* channel_out = output_of<Complex>(channels, "channels", {slots, ports, times, outputs, antennas});
  auto* variance_out = output_of<double>(error_variance, "error_variance", {slots, ports, times});
  auto* flags_out = output_of<std::uint8_t>(flags, "flags", {slots, ports});
  auto* figures_out = output_of<double>(figures, "figures", {slots, ports, 7});
  auto* band_out =
      optional_output_of<std::complex<double>>(covariance, "covariance", {slots, antennas, antennas});
  auto* blocks_out = optional_output_of<std::complex<double>>(block_covariance, "block_covariance",
                                                              {slots, blocks, antennas, antennas});
  std::vector<const PreparedCell*> reported;
  for (const CellHandle* handle : cells) reported.push_back(handle ? handle->cell.get() : nullptr);
  std::vector<Fix> reports;
  for (const auto& [x, y, error] : fixes) reports.push_back({x, y, error});

  py::gil_scoped_release unlocked;
  const py::ssize_t square = antennas * antennas;
  for (py::ssize_t slot = 0; slot < slots; ++slot) {
    const PortCells own{std::span(reported).subspan(slot * ports, ports),
                        std::span(reports).subspan(slot * ports, ports), cell_size, layout,
                        [&](int port, std::span<const float> signature, int from, int to) {
                          return ask_for_cells(candidates, slot * ports + port, signature, from, to);
                        }};
    const GridOutputs out{values_of(output_times),
                          channel_out + slot * ports * times * outputs * antennas,
                          variance_out + slot * ports * times,
                          band_out ? band_out + slot * square : nullptr,
                          blocks_out ? blocks_out + slot * blocks * square : nullptr,
                          measure};
    for (const PortReport& report : estimator.estimate_grid(grid_of_slot(first, slot), own, out)) {
      *flags_out++ = report.flags;
      for (const double figure :
           {report.power, report.sinr, report.timing_offset_s.value_or(kUnknown),
            report.frequency_offset_hz.value_or(kUnknown), report.position.x_m, report.position.y_m,
            report.position.known() ? report.position.error_m : kUnknown})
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
  py::class_<SignatureLayout>(module, "SignatureLayout")
      .def(py::init([](const ArrayCounts& array, double bandwidth, bool synchronized) {
        return SignatureLayout(to_array_shape(array), bandwidth, synchronized);
      }))
      .def_property_readonly("size", &SignatureLayout::size)
      .def("of_cells", &cell_signatures);
  py::class_<Calibration>(module, "Calibration").def(py::init(&to_calibration));
  py::class_<Estimator>(module, "Estimator")
      .def(py::init(&make_estimator), py::arg("array"), py::arg("subcarrier_spacing"),
           py::arg("pilot_subcarriers"), py::arg("output_subcarriers"), py::arg("diffuse"),
           py::arg("delay_taps"), py::arg("synchronize"), py::arg("exact") = false,
           py::arg("calibration") = py::none())
      .def_property_readonly("resource_blocks", &Estimator::resource_blocks)
      .def("prepare", &prepare, py::arg(), py::arg(), py::arg(), py::arg(), py::arg(),
           py::arg("memory") = py::none())
      .def("signatures", &slot_signatures)
      .def("estimate", &estimate)
      .def("estimate_with_covariance", &estimate_with_covariance);
}
