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
                   const Array<double>& powers, double diffuse_power, bool self_fitted) {
  require_shape(delays, "delays", {kAny});
  require_shape(frequencies, "spatial_frequencies", {delays.size(), 2});
  require_shape(powers, "powers", {delays.size()});
  CellDescription description{{}, diffuse_power, self_fitted};
  for (py::ssize_t l = 0; l < delays.size(); ++l)
    description.paths.push_back(
        {delays.data()[l], frequencies.data()[2 * l], frequencies.data()[2 * l + 1], powers.data()[l]});
  py::gil_scoped_release unlocked;
  return {estimator.prepare(description)};
}

// Returns whether any slot was flagged, and whether all of them support the cell.
std::pair<bool, bool> estimate(const Estimator& estimator, const CellHandle& handle,
                               const Array<Complex>& received, const Array<Complex>& pilots,
                               const std::vector<int>& slots, const py::array& channels,
                               const py::array& error_variance, const py::array& flags,
                               const std::optional<py::array>& offsets,
                               const std::optional<py::array>& covariance) {
  const int antennas = estimator.settings().array.antennas();
  const SlotBatch batch = to_batch(received, pilots, std::nullopt,
                                   static_cast<int>(estimator.settings().pilot_subcarriers.size()), antennas);
  auto* channel_out =
      output_of<Complex>(channels, "channels", {batch.slots, estimator.output_size(), antennas});
  auto* variance_out = output_of<double>(error_variance, "error_variance", {batch.slots});
  auto* flags_out = output_of<std::uint8_t>(flags, "flags", {batch.slots});
  auto* offset_out = offsets ? output_of<double>(*offsets, "timing_offsets", {batch.slots}) : nullptr;
  auto* covariance_out =
      covariance ? output_of<Complex>(*covariance, "covariance", {batch.slots, antennas, antennas}) : nullptr;
  for (const int slot : slots)
    require_that(slot >= 0 && slot < batch.slots, "slots: expected indices within the batch");

  py::gil_scoped_release unlocked;
  bool flagged = false, supported = true;
  for (const std::ptrdiff_t slot : slots) {
    const SlotReport report = estimator.estimate(
        *handle.cell, batch, static_cast<int>(slot), channel_out + slot * estimator.output_size() * antennas,
        covariance_out ? covariance_out + slot * antennas * antennas : nullptr);
    variance_out[slot] = report.error_variance;
    flags_out[slot] = report.flags;
    if (offset_out)
      offset_out[slot] = report.timing_offset_s.value_or(std::numeric_limits<double>::quiet_NaN());
    flagged |= report.flags != 0;
    supported &= report.supported;
  }
  return {flagged, supported};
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
      .def("prepare", &prepare)
      .def("estimate", &estimate)
      .def("estimate_with_covariance", &estimate_with_covariance);
}
