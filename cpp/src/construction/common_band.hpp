// Puts a cell's bursts on one band.
#pragma once

#include "construction/isolated_visits.hpp"
#include "fitting/survey.hpp"

namespace ckmap::fitting {

struct CellSurvey : Survey {
  std::int64_t stride = 1;  ///< subcarriers for each step along the band
  bool has_twin = false;    ///< another sender has the user's very pilots
};

/// The band also spans at least `least_width` subcarriers. There must be a burst.
///
/// A slot's gains are its own, with any phases, so moving its pilots along the band changes nothing that it
/// says about the paths. All are moved to the middle: hops then coincide, and so do the offsets of a comb.
CellSurvey on_common_band(Isolation isolation, double least_width);

/// The paths with their delays times `factor`, as between subcarriers and the band's steps, and with powers
/// that add up to one.
PathSet stretched(PathSet paths, double factor);

}  // namespace ckmap::fitting
