// Von Mises beliefs about one frequency of a path.
#pragma once

#include "ckmap/matrix.hpp"
#include "signal/axis.hpp"

namespace ckmap {

/// A concentration of zero is the flat belief.
struct VonMises {
  double mean = 0, concentration = 0;
};

/// The normalised product of two beliefs.
VonMises operator*(const VonMises& left, const VonMises& right);

/// expectation(0, n) = E[exp(-1j * position_n * frequency)].
void expected_steering(const Axis& axis, const VonMises& belief, Matrix& expectation);

enum class ModeSearch {
  local,  ///< climb from the starting point
  global  ///< climb from the highest bin of the axis's grid
};

/// Approximates the message exp(f), f(w) = Re sum_n coefficients(0, n) exp(+1j * position_n * w), by Newton
/// steps to its mode and the curvature there. Flat when f has no maximum.
VonMises fit_von_mises(const Axis& axis, const Matrix& coefficients, double start, ModeSearch search);

}  // namespace ckmap
