// One port of a slot with the others taken out, for comparing many priors at little cost.
#pragma once

#include "inference/fit.hpp"

namespace ckmap {

struct PortView {
  Matrix signal;              // [element, antenna]
  std::vector<Pilots> modes;  // as in PortFit
  Disturbance wideband;
  float power;  // of its channel, roughly, in the observation's units
};

PortView view_of(const Observation& observation, const SlotFit& fit, int port);

inline bool is_alone(const Observation& observation) {
  return observation.pilots.size() == 1 && sends(observation.pilots.front());
}
/// The same for a slot's only sender, at far less cost than a fit without paths. The disturbance is what
/// its loudest delays leave.
PortView glance_at(const Observation& observation);

/// The bins [first, end) of the band's delay spectrum that the pilots' comb can tell apart. Of each delay's
/// aliases it holds the one near zero; rather late than early.
struct DelayBins {
  DelayBins(const Observation& observation, const Pilots& pilots);

  int first, end;
  double step;  // radians per subcarrier
};

}  // namespace ckmap
