// The steps of the map builders.
#include "arrays.hpp"
#include "construction/message_passing.hpp"
#include "construction/path_fit.hpp"

namespace ckmap::bindings {
namespace {

constexpr int kMostPaths = 4096;
using Triple = std::array<double, 3>;

void require_count(int count) {
  require_that(count >= 1 && count <= kMostPaths, "paths: expected a count from 1 to 4096");
}

void require_range(double range) {
  require_that(range >= 0 && range <= kTwoPi / 2, "range: expected 0 to pi");
}

void require_finite(const std::vector<Triple>& triples) {
  for (const Triple& triple : triples)
    require_that(std::isfinite(triple[0] + triple[1] + triple[2]), "paths: expected finite values");
}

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

void bind_path_fit(py::module_& module) {
  py::class_<PathFit>(module, "PathFit")
      .def(py::init(&make_builder<PathFit>))
      .def(
          "align", [](PathFit& self, double range) { require_range(range), self.align(range); }, Unlocked())
      .def(
          "misalignment",
          [](PathFit& self, double range) { return require_range(range), self.misalignment(range); },
          Unlocked())
      .def("seed",
           [](PathFit& self, const std::vector<Triple>& triples, const std::vector<double>& powers) {
             require_finite(triples);
             require_that(triples.size() == powers.size(), "powers: expected one for each path");
             std::vector<PathPoint> points;
             for (const auto& [delay, u, v] : triples) points.push_back({delay, u, v});
             self.seed(points, powers);
           })
      .def("add_paths", &PathFit::add_paths, Unlocked())
      .def("refine", &PathFit::refine, Unlocked())
      .def("prune", &PathFit::prune, Unlocked())
      .def("reweight", &PathFit::reweight, Unlocked())
      .def(
          "synchronize",
          [](PathFit& self, double range) { return require_range(range), self.synchronize(range); },
          Unlocked())
      .def("expected_error", &PathFit::expected_error, Unlocked())
      .def("__len__", [](const PathFit& self) { return self.points().size(); })
      .def("points",
           [](const PathFit& self) {
             std::vector<Triple> points;
             for (const auto& [delay, u, v] : self.points()) points.push_back({delay, u, v});
             return points;
           })
      .def("powers", &PathFit::powers, Unlocked())
      .def("mean_offset", &PathFit::mean_offset)
      .def("window", &PathFit::window)
      .def("noise_variance", &PathFit::noise_variance)
      .def("interferer_activity", &PathFit::interferer_activity)
      .def("pilot_collision", &PathFit::pilot_collision)
      .def("dead_antenna", &PathFit::dead_antenna);
}

}  // namespace
}  // namespace ckmap::bindings

void bind_construction(pybind11::module_& module) {
  ckmap::bindings::bind_message_passing(module);
  ckmap::bindings::bind_path_fit(module);
}
