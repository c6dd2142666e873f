#include <pybind11/pybind11.h>

void bind_kernels(pybind11::module_& module);
void bind_construction(pybind11::module_& module);
void bind_examination(pybind11::module_& module);
void bind_estimation(pybind11::module_& module);
void bind_solver(pybind11::module_& module);
void bind_baselines(pybind11::module_& module);

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled kernels of ckmap. Use them through ckmap.kernels.";
  bind_kernels(module);
  bind_construction(module);
  bind_examination(module);
  bind_estimation(module);
  bind_solver(module);
  bind_baselines(module);
}
