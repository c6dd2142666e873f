// How an array's layout turns a path's (u, v) into phases, and how finely it tells directions apart.
#pragma once

#include <array>
#include <cmath>

#include "signal/axis.hpp"

namespace ckmap {

class Aperture {
 public:
  explicit Aperture(const ArrayShape& array);

  /// Whether the elements lie in no plane, so that (u, v) are angles.
  bool solid() const { return solid_; }
  /// Along each coordinate, the length of the uniform line that is spread as widely as the elements.
  const std::array<double, 3>& widths() const { return widths_; }
  /// How many main lobes, from peak to null, fit into 2 pi of u and of v.
  const std::array<double, 2>& lobes() const { return lobes_; }
  /// Whether the response repeats after 2 pi of u (axis 0) or of v (axis 1).
  bool periodic(int axis) const { return periodic_[axis]; }
  /// The smallest equivalent of a difference in u or v.
  double shortest(int axis, double difference) const {
    return periodic_[axis] ? difference - kTwoPi * std::nearbyint(difference * (1 / kTwoPi)) : difference;
  }

 private:
  bool solid_ = false;
  std::array<double, 3> widths_;
  std::array<double, 2> lobes_;
  std::array<bool, 2> periodic_{true, true};
};

/// Each element's coordinate along one of the three axes, counted from the middle.
std::vector<double> element_positions(const ArrayShape& array, int axis);

/// The [element, path] `steering` times the derivative of its phase lag by u (axis 0) or v, in steps of
/// `unit`.
Matrix steering_slopes(const ArrayShape& array, std::span<const PathPoint> paths, Matrix steering, int axis,
                       double unit);

}  // namespace ckmap
