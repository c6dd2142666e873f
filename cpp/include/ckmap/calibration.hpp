// What the radio does to the signals between the array's elements and the samples.
#pragma once

#include <cstdint>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap {

/// seen(n, m) = response(n, m) * sum_k mixing(m, k) h(n, k), where h is the channel of a cell's paths. The
/// estimator takes and returns signals as they are seen. Empty parts are ideal.
struct Calibration {
  std::vector<std::int64_t> subcarriers;  ///< those of the pilots and the outputs, in any order
  std::vector<Complex> response;          ///< [subcarrier, antenna], with moduli from 1e-12 to 1e12
  std::vector<Complex> mixing;  ///< [antenna, element], unitary: an order of the ports, or eigenbeams
};

}  // namespace ckmap
