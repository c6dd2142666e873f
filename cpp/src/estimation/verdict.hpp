// What an explanation says of each port: whether its prior fits, and the flags that follow.
#pragma once

#include "estimation/explanation.hpp"

namespace ckmap {

enum class Verdict {
  fits,
  faint,     // far weaker than the map says, and so near the disturbance that other paths could hide there
  absent,    // the same, and no evidence of it at all
  mismatch,  // the paths leave much of it
};

Verdict judge(const Explanation& explanation, int port);
/// The estimate stands out from its own error, as it does not with a prior that merely cannot be refuted.
bool stands_out(const Explanation& explanation, int port);
/// It also fits, and is no guess.
bool is_supported(const Explanation& explanation, int port);
/// Per entry of the estimate, in the observation's units.
double error_of(const Explanation& explanation, int port);

/// The flag that says why the port's own cell does not serve.
std::uint8_t cause_of(const PortCells& cells, int port);
/// Adds the flags that the verdicts call for, and drops the positions that they refute.
Explanation concluded(const Observation& observation, const PortCells& cells, Explanation explanation);

}  // namespace ckmap
