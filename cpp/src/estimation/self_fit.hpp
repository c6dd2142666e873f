// A prior for a port that no cell describes, from the slot itself.
#pragma once

#include "estimation/prepared_cell.hpp"
#include "inference/fit.hpp"

namespace ckmap {

/// The paths that stand out in the port's isolated signal. There may be none.
std::shared_ptr<const PreparedCell> fit_own_cell(const std::shared_ptr<const Estimator::Context>& context,
                                                 const Observation& observation, const SlotFit& fit,
                                                 int port);

}  // namespace ckmap
