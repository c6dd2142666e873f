// The posterior over a short list of cells: their evidence for a port, times the prior of its fix.
#pragma once

#include "estimation/port_view.hpp"
#include "estimation/prepared_cell.hpp"

namespace ckmap {

struct CellPosterior {
  std::shared_ptr<const PreparedCell> cell;  // the likely ones as one prior; null if none has any evidence
  Fix position;
  double evidence = 0;  // of the likeliest, under a disturbance that none of them was fitted with
  bool beside_fix = false, overrules_fix = false;  // neither without a fix, or for clusters
};

/// It says which cells are likeliest, not whether they are good enough.
CellPosterior weigh_cells(const std::shared_ptr<const Estimator::Context>& context,
                          const Observation& observation, const PortView& port,
                          std::span<const Candidate> candidates, const Fix& fix, double cell_size_m);

}  // namespace ckmap
