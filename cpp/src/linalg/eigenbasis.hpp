// The eigensolver's result as a value.
#pragma once

#include "linalg/eigensolver.hpp"

namespace ckmap {

/// hermitian = rotation^H diag(values) rotation, with the values in descending order and none below zero.
struct Eigenbasis {
  /// Single precision does not resolve eigenvalues further below the largest than this.
  static constexpr float kResolution = 1e-6f;

  explicit Eigenbasis(Matrix hermitian) {
    diagonalize(hermitian, values, rotation);
    for (float& value : values) value = std::max(value, 0.0f);
  }

  /// Drops the others, and those that are not resolved. The first always stays.
  void keep_above(float least) {
    least = std::max(least, kResolution * values.front());
    while (values.size() > 1 && !(values.back() > least)) values.pop_back();
    rotation.resize_rows(static_cast<int>(values.size()));
  }

  std::vector<float> values;
  Matrix rotation;
};

}  // namespace ckmap
