// The signature of a port in a slot. That of a cell is declared in ckmap/estimator.hpp.
#pragma once

#include "ckmap/estimator.hpp"
#include "estimation/port_view.hpp"

namespace ckmap {

/// From the delays and beams that stand out from the disturbance, each by its power over that. A beam that an
/// interferer covers says little, and counts for little.
std::vector<float> signature_of(const SignatureLayout& layout, const Observation& observation,
                                const PortView& port);

}  // namespace ckmap
