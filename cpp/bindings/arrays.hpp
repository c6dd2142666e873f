// NumPy arrays in and out. Every shape is checked here, so that no call can reach outside its arrays.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cmath>
#include <initializer_list>
#include <optional>
#include <span>
#include <string>
#include <tuple>
#include <variant>

#include "signal/axis.hpp"
#include "signal/slot.hpp"

namespace ckmap::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Unlocked = py::call_guard<py::gil_scoped_release>;
/// Columns, rows and polarizations, and then the coordinates of an array that is no uniform panel.
using ArrayCounts =
    std::variant<std::tuple<int, int, int>, std::tuple<int, int, int, decltype(ArrayShape::coordinates)>>;

inline constexpr py::ssize_t kAny = -1;

/// Also refuses an axis too long for the kernels' 32-bit indices.
inline void require_shape(const py::array& array, const char* name,
                          std::initializer_list<py::ssize_t> shape) {
  constexpr py::ssize_t kLongest = 1 << 28;
  bool fits = array.ndim() == static_cast<py::ssize_t>(shape.size());
  for (py::ssize_t axis = 0; fits && axis < array.ndim(); ++axis) {
    const py::ssize_t length = shape.begin()[axis];
    fits = length == kAny ? array.shape(axis) <= kLongest : array.shape(axis) == length;
  }
  if (fits) return;
  std::string expected;
  for (const py::ssize_t length : shape)
    expected += (expected.empty() ? "" : ", ") + (length == kAny ? "any" : std::to_string(length));
  throw py::value_error(std::string(name) + ": expected shape (" + expected + "), got " +
                        std::string(py::str(array.attr("shape"))));
}

inline void require_that(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

template <class T>
std::span<const T> values_of(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

inline Matrix to_matrix(const Array<Complex>& array, const char* name, py::ssize_t rows, py::ssize_t cols) {
  require_shape(array, name, {rows, cols});
  Matrix matrix;
  matrix.load(array.data(), static_cast<int>(array.shape(0)), static_cast<int>(array.shape(1)));
  return matrix;
}

inline Matrix to_row(const Array<Complex>& array, const char* name, py::ssize_t length) {
  require_shape(array, name, {length});
  Matrix matrix;
  matrix.load(array.data(), 1, static_cast<int>(array.size()));
  return matrix;
}

inline Array<Complex> to_array(const Matrix& matrix) {
  Array<Complex> array({matrix.rows(), matrix.cols()});
  matrix.store(array.mutable_data());
  return array;
}

inline ArrayShape to_array_shape(const ArrayCounts& counts) {
  const auto construct = [](const auto&... members) { return ArrayShape{members...}; };
  const ArrayShape array =
      std::visit([&](const auto& members) { return std::apply(construct, members); }, counts);
  array.validate();
  return array;
}

inline SlotBatch to_batch(const Array<Complex>& received, const Array<Complex>& pilots,
                          const std::optional<Array<Complex>>& interferer_pilots, int subcarriers,
                          int antennas) {
  constexpr int kMostInterferers = 256;
  require_shape(received, "received", {kAny, subcarriers, antennas});
  require_that(received.shape(0) > 0, "received: expected at least one slot, got none");
  require_shape(pilots, "pilots", {received.shape(0), subcarriers});
  SlotBatch batch{received.data(), pilots.data(), nullptr, static_cast<int>(received.shape(0)),
                  subcarriers,     antennas};
  if (interferer_pilots) {
    require_shape(*interferer_pilots, "interferer_pilots", {received.shape(0), kAny, subcarriers});
    require_that(interferer_pilots->shape(1) <= kMostInterferers,
                 "interferer_pilots: expected at most 256 interferers");
    batch.interferer_pilots = interferer_pilots->data();
    batch.interferers = static_cast<int>(interferer_pilots->shape(1));
  }
  return batch;
}

}  // namespace ckmap::bindings
