// Which prior explains each port of a slot: its own cell, other cells, its cell at another time, or no cell.
#pragma once

#include "estimation/prepared_cell.hpp"
#include "inference/fit.hpp"

namespace ckmap {

enum class Standing {
  reported,  // the cell of its exact fix, perhaps with those around it, or none
  proposed,  // other cells, before their fit or if it refutes them
  guessed,   // cells that the slot neither supports nor refutes
  settled,   // it has displaced another choice, and stays
};

struct PortChoice {
  const PreparedCell* cell = nullptr;
  std::shared_ptr<const PreparedCell> owner = {};  // of a cell that the caller did not report
  bool synchronize = false;
  std::uint8_t flags = 0;
  Fix position = {};
  Standing standing = Standing::reported;
  Matrix start = {};  // a rough estimate of its channel, if there is one
};

struct Explanation {
  /// Of an entry of a port's estimate at the pilots' times, in the observation's units, by its sources.
  struct Errors {
    double inflation;  // of the paths' posterior variance
    double unmodelled;
  };
  Errors errors_of(int port) const;

  std::vector<PortChoice> choices;  // per port
  std::vector<PortPrior> priors;    // then the interferers'
  SlotFit fit;
};

/// Fits the slot with these choices. `priors` gives the interferers'.
Explanation explained(const Observation& observation, std::vector<PortChoice> choices,
                      std::vector<PortPrior> priors);

/// Something must have been received. An interferer that it discovers is added to the observation.
Explanation explain(const std::shared_ptr<const Estimator::Context>& context, Observation& observation,
                    const PortCells& cells);

}  // namespace ckmap
