// The signature of a port in a slot. That of a cell is declared in ckmap/estimator.hpp.
#pragma once

#include "ckmap/estimator.hpp"
#include "estimation/port_view.hpp"

namespace ckmap {

/// From the delays and beams that stand out from the disturbance, each by its power over that. It is the sum
/// of two views: beams that null the interference show weak paths beside it, and plain beams a strong one in
/// it.
std::vector<float> signature_of(const SignatureLayout& layout, const Observation& observation,
                                const PortView& port);

}  // namespace ckmap
