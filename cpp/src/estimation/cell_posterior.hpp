// The posterior over cells: their evidence for a port, times the prior of its fix.
#pragma once

#include "estimation/prepared_cell.hpp"
#include "estimation/scorer.hpp"

namespace ckmap {

enum class Reach { around_fix, anywhere };

struct CellPosterior {
  std::shared_ptr<const PreparedCell> cell;  // the likely ones as one prior
  Matrix start;  // the likeliest's estimate, for a slot's only sender on one symbol; or else empty
  Fix position;
  bool faint = false;                              // no cell stands out from what chance would give
  bool beside_fix = false, overrules_fix = false;  // neither without a fix, or for clusters
};

/// It says which cells are likeliest, not whether they are good enough. Empty if the slot refutes that the
/// port is in any of them.
std::optional<CellPosterior> weigh_cells(const std::shared_ptr<const Estimator::Context>& context,
                                         const Observation& observation, const PortCells& cells, int port,
                                         const PortView& view, Reach reach);

}  // namespace ckmap
