// What an estimator computes once for its carrier, and once for each cell.
#pragma once

#include <optional>

#include "ckmap/estimator.hpp"
#include "estimation/radio.hpp"
#include "estimation/subspace_cell.hpp"
#include "inference/path_set.hpp"

namespace ckmap {

struct Estimator::Context {
  explicit Context(EstimatorSettings chosen);

  EstimatorSettings settings;
  Axis pilot_axis;                           // in the order given
  Band band;                                 // of the pilots and the outputs
  std::vector<int> pilot_rows, output_rows;  // of the band
  std::optional<Radio> radio;                // unless it is ideal
};

class PreparedCell {
 public:
  PreparedCell(std::shared_ptr<const Estimator::Context> context, const CellDescription& description);

  std::shared_ptr<const Estimator::Context> context;
  double power = 0;         // of all paths
  float diffuse_share = 0;  // of that; zero if unknown
  bool self_fitted = false;
  int slots = 0;             // zero if unknown
  std::vector<Path> listed;  // the paths that have power

  std::optional<PathSet> paths;          // for the automatic method, unless the cell has none
  std::optional<SubspaceCell> subspace;  // for MMSE-IRC
};

}  // namespace ckmap
