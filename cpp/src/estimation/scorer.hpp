// The log-evidence of many cells for one port. It is that of `solve` under a wideband disturbance, with all
// that the cells share computed once.
#pragma once

#include "estimation/port_view.hpp"

namespace ckmap {

struct Score {
  double evidence;    // over that of the disturbance alone
  double offset = 0;  // the port's timing against the paths, in radians per subcarrier, if it was searched
};

/// It borrows the observation and the view. The port's modes are taken as orthogonal.
class Scorer {
 public:
  Scorer(const Observation& observation, const PortView& port);

  Score operator()(const PathSet& paths, bool synchronize) const;

 private:
  struct Mode {
    Matrix white;                // [row of the band, antenna], matched to the pilots
    std::vector<float> weights;  // per row
  };

  const Observation& observation_;
  const PortView& port_;
  std::vector<Mode> modes_;
};

}  // namespace ckmap
