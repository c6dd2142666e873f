// One port's signal with the other ports, the listed interferers and each block's interference taken out.
#pragma once

#include <vector>

#include "inference/fit.hpp"

namespace ckmap {

/// sums(n, :) = weights[n] * channel(n, :) + a disturbance whose covariance grows with weights[n], on the
/// rows of the band and in the observation's units. The channel is as received, with its timing offset.
struct IsolatedSignal {
  Matrix sums;
  std::vector<float> weights;
};

/// One signal for each run of adjacent symbols on which the port sends pilots. What the fit left of the port
/// is in it too, so the fit's prior may be empty or rough. With `by_block`, each block's interference is
/// nulled as well, which needs paths that describe most of the port.
std::vector<IsolatedSignal> isolate(const Observation& observation, const SlotFit& fit, int port,
                                    bool by_block);

}  // namespace ckmap
