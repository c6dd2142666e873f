// The steps of the map builders.
#include "construction/cell_fit.hpp"
#include "construction/message_passing.hpp"
#include "fitting/tuning.hpp"
#include "visits.hpp"

namespace ckmap::bindings {
namespace {

template <class Builder, class... Counts>
std::unique_ptr<Builder> make_builder(const Array<Complex>& received, const Array<Complex>& pilots,
                                      const std::optional<Array<Complex>>& interferer_pilots,
                                      const Axis& band, const ArrayCounts& array, Counts... counts) {
  const ArrayShape shape = to_array_shape(array);
  const SlotBatch batch = to_batch(received, pilots, interferer_pilots, band.size(), shape.antennas());
  (require_count(counts), ...);
  py::gil_scoped_release unlocked;
  return std::make_unique<Builder>(batch, band, shape, counts...);
}

void bind_message_passing(py::module_& module) {
  py::class_<MessagePassing>(module, "MessagePassing")
      .def(py::init(&make_builder<MessagePassing, int, int>))
      .def("set_priors",
           [](MessagePassing& self, const std::vector<Triple>& means, const Triple& concentrations) {
             require_finite(means);
             require_finite({concentrations});
             require_that(std::ranges::min(concentrations) >= 0, "concentrations: expected at least 0");
             std::vector<PathBelief> priors(means.size());
             for (std::size_t l = 0; l < means.size(); ++l)
               for (int axis = 0; axis < 3; ++axis) priors[l][axis] = {means[l][axis], concentrations[axis]};
             self.set_priors(priors);
           })
      .def("start_randomly", &MessagePassing::start_randomly, Unlocked())
      .def("start_greedily", &MessagePassing::start_greedily, Unlocked())
      .def("update_path_beliefs", &MessagePassing::update_path_beliefs, Unlocked())
      .def("update_gains", &MessagePassing::update_gains, Unlocked())
      .def("denoise_interferers", &MessagePassing::denoise_interferers, Unlocked())
      .def("learn_variances", &MessagePassing::learn_variances, Unlocked())
      .def("learn_sparsity", &MessagePassing::learn_sparsity, py::kw_only(), py::arg("first_iteration"))
      .def("points",
           [](const MessagePassing& self) {
             std::vector<Triple> points;
             for (const PathBelief& path : self.beliefs())
               points.push_back({path[0].mean, path[1].mean, path[2].mean});
             return points;
           })
      .def("powers", &MessagePassing::powers)
      .def("noise_variance", &MessagePassing::noise_variance)
      .def("sparsity", &MessagePassing::sparsity)
      .def("interferer_activity", &MessagePassing::interferer_activity);
}

fitting::Recollection to_recollection(const std::vector<Triple>& points, const std::vector<float>& shares,
                                      const Array<Complex>& gains, double count, double width,
                                      std::int64_t centre, double expected_error) {
  require_finite(points);
  require_that(points.size() == shares.size() && points.size() <= kMostPaths,
               "shares: expected one for each path");
  require_that(count > 0 && std::isfinite(count) && width >= 1 && width <= 1 << 18,
               "memory: expected a count above 0 and a width from 1 to 2^18");
  require_that(centre > -(1LL << 60) && centre < 1LL << 60, "memory: expected a subcarrier as its centre");
  fitting::Recollection known{
      {{}, shares}, {to_matrix(gains, "gains", kAny, kAny), count, width, centre}, expected_error};
  for (const auto& [delay, u, v] : points) known.paths.points.push_back({delay, u, v});
  return known;
}

fitting::CellFit fit_cell(const Array<Complex>& received, const Array<Complex>& pilots, int interferers,
                          const Array<std::int64_t>& subcarriers, double spacing,
                          const Array<double>& symbol_times,
                          const std::vector<std::array<int, 2>>& slots_and_ports, const ArrayCounts& array,
                          int most_paths, double timing_range, double travel, bool synchronize, bool by_block,
                          const std::optional<fitting::Recollection>& known) {
  const fitting::CellRequest request{to_array_shape(array), most_paths, timing_range, travel,
                                     synchronize,           by_block,   known};
  const fitting::Visits visits = to_visits(received, pilots, interferers, subcarriers, spacing, symbol_times,
                                           slots_and_ports, request.array.antennas());
  require_count(most_paths);
  require_that(timing_range >= 0 && std::isfinite(timing_range),
               "timing_range: expected a finite value from 0");
  py::gil_scoped_release unlocked;
  return fitting::fit_cell(visits, request);
}

void bind_cell_fit(py::module_& module) {
  using fitting::CellFit;
  py::class_<fitting::Recollection>(module, "Recollection").def(py::init(&to_recollection));
  py::class_<CellFit>(module, "CellFit")
      .def_property_readonly("points",
                             [](const CellFit& self) {
                               std::vector<Triple> points;
                               for (const auto& [delay, u, v] : self.points) points.push_back({delay, u, v});
                               return points;
                             })
      .def_property_readonly("memory",
                             [](const CellFit& self) {
                               return py::make_tuple(to_array(self.memory.gains), self.memory.count,
                                                     self.memory.width, self.memory.centre);
                             })
      .def_readonly("shares", &CellFit::shares)
      .def_readonly("window", &CellFit::window)
      .def_readonly("stride", &CellFit::stride)
      .def_readonly("slots", &CellFit::slots)
      .def_readonly("slots_with_user", &CellFit::slots_with_user)
      .def_readonly("rounds", &CellFit::rounds)
      .def_readonly("channel_power", &CellFit::channel_power)
      .def_readonly("noise_variance", &CellFit::noise_variance)
      .def_readonly("expected_error", &CellFit::expected_error)
      .def_readonly("novelty", &CellFit::novelty)
      .def_readonly("activity", &CellFit::activity)
      .def_readonly("converged", &CellFit::converged)
      .def_readonly("changed", &CellFit::changed)
      .def_readonly("unsynchronized", &CellFit::unsynchronized)
      .def_readonly("timing_unresolved", &CellFit::timing_unresolved)
      .def_readonly("collision", &CellFit::collision)
      .def_readonly("dead_antenna", &CellFit::dead_antenna);
  module.def("fit_cell", &fit_cell);
  module.attr("SKETCH_PATHS") = fitting::kSketchPaths;
  module.attr("WITNESSES") = fitting::kWitnesses;
  module.attr("LONGEST_MEMORY") = fitting::kLongestMemory;
  module.attr("CONVINCING") = fitting::kConvincing;
}

}  // namespace
}  // namespace ckmap::bindings

void bind_construction(pybind11::module_& module) {
  ckmap::bindings::bind_message_passing(module);
  ckmap::bindings::bind_cell_fit(module);
}
