// The CPU's level, for the import. This module is compiled for the baseline and uses neither Eigen nor
// pybind11, so it loads anywhere and cannot clash with the module that is chosen afterwards.

#include <Python.h>

#include <array>

#include "level.hpp"

namespace {

PyObject* x86_64_level(PyObject*, PyObject*) { return PyLong_FromLong(ckmap::probe::highest_level()); }

std::array<PyMethodDef, 2> methods{{
    {"x86_64_level", x86_64_level, METH_NOARGS, "4 or 3 if that x86-64 level can run here, otherwise 1."},
    {nullptr, nullptr, 0, nullptr},
}};

PyModuleDef definition{
    PyModuleDef_HEAD_INIT, "_probe", nullptr, 0, methods.data(), nullptr, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__probe() { return PyModuleDef_Init(&definition); }
