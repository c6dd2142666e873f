// Python looks for an entry point named after the module's file. This gives the bindings, which are compiled
// once, the name of one instruction set's module.

#include <Python.h>

PyMODINIT_FUNC PyInit__core();
PyMODINIT_FUNC CKMAP_ENTRY_POINT() { return PyInit__core(); }
