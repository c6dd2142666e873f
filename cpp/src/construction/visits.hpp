// What the ports of one cell sent, each taken out of its grid and put on a band that all share.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "fitting/survey.hpp"

namespace ckmap::fitting {

/// Borrowed contiguous arrays. A one-symbol slot is the smallest grid.
struct GridBatch {
  const Complex* received = nullptr;  ///< [slot, symbol, subcarrier, antenna]
  const Complex* pilots = nullptr;    ///< [slot, sender, symbol, subcarrier]: ports, then listed interferers
  std::span<const std::int64_t> subcarriers;
  int senders = 1, interferers = 0, symbols = 1, antennas = 0;
};

/// A port of a slot, sent from the cell that is being built.
struct Visit {
  int slot = 0, port = 0;
};

struct CellSurvey : Survey {
  std::int64_t stride = 1;       ///< subcarriers for each step along the band
  std::vector<double> activity;  ///< per listed interferer: the share of the sightings in which it was heard
  bool collision = false;        ///< another sender on the user's sequence could not be told from the user
};

/// Isolates the visits that hold any signal. The band also spans at least `least_width` subcarriers.
///
/// A slot's gains are its own, with any phases, so moving its pilots along the band changes nothing that it
/// says about the paths. All are moved to the middle: hops then coincide, and so do the offsets of a comb.
CellSurvey make_survey(const GridBatch& batch, std::span<const Visit> visits, double least_width);

}  // namespace ckmap::fitting
