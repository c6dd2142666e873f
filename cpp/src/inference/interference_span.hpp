// The few directions in which a band has any interference at all.
#pragma once

#include <optional>

#include "linalg/pieces.hpp"
#include "signal/whitening.hpp"

namespace ckmap {

/// Rows [direction, antenna] that span all in which `measured`, the covariance of so many `samples`, exceeds
/// the noise of `shape`. Empty if the samples are too few to show weak directions, or if there are many.
std::optional<Matrix> interference_span(const Matrix& measured, double samples, const Whitener& shape,
                                        const std::vector<bool>& dead);

/// Elements [element, antenna], taken apart by a span.
struct SplitBySpan {
  /// The span is whitened by `shape`, as the samples have been.
  SplitBySpan(const Matrix& samples, const Matrix& span, const Whitener& shape, int live_antennas);

  /// The mean power of an entry outside the span.
  double level_outside(Range elements) const;
  /// Whether these elements hold decisively more there than the others do.
  bool misses(Range elements) const;

  Matrix basis;                // [direction, antenna], orthonormal
  Matrix coordinates;          // [element, direction]
  std::vector<float> outside;  // per element, the energy that they leave
  int outer_width;             // the number of live directions outside
  double typical_level;
};

}  // namespace ckmap
