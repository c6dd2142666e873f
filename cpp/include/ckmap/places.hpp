// Where a user is, and how cells that resemble its slot are looked up.
#pragma once

#include <cmath>
#include <limits>
#include <memory>

#include "ckmap/array_shape.hpp"

namespace ckmap {

class Matrix;

inline constexpr double kUnknownMetres = std::numeric_limits<double>::quiet_NaN();

/// A position, as a user reports it or as the estimator finds it.
struct Fix {
  bool known() const { return std::isfinite(x_m) && std::isfinite(y_m) && std::isfinite(error_m); }

  double x_m = kUnknownMetres, y_m = kUnknownMetres;
  double error_m = 0;  ///< one standard deviation on each axis
};

/// A signature is the root of a channel's power over [delay, beam], scaled to unit length. The dot product of
/// two says how alike they are, if they have the same layout. Delays wrap around, which bounds the size.
class SignatureLayout {
 public:
  SignatureLayout() = default;
  /// For a map that was learned on this bandwidth. Where slots have timing offsets, only beams count.
  SignatureLayout(const ArrayShape& array, double bandwidth_hz, bool timing_offsets);

  const ArrayShape& array() const { return array_; }
  double delay_step_s() const { return delay_step_s_; }
  /// [element, beam], orthogonal. Null for a uniform panel, whose beams are those of the DFT.
  const Matrix* beams() const { return beams_.get(); }
  int delays() const { return delays_; }
  int size() const { return delays_ * array_.panel_size(); }

 private:
  ArrayShape array_;
  std::shared_ptr<const Matrix> beams_;
  double delay_step_s_ = 1;
  int delays_ = 1;
};

}  // namespace ckmap
