// One fit of a cell's paths to some of its slots and to its memory.
#pragma once

#include "construction/cell_fit.hpp"
#include "construction/common_band.hpp"
#include "fitting/path_fit.hpp"

namespace ckmap::fitting {

struct SurveyFit {
  CellFit cell;
  bool draft = false;  ///< its paths only serve to null the interference
};

/// Whether nulling in space gains so much that nulling by block is likely to gain more.
bool has_interference(const Scene& scene, std::span<const Panel> panels);

/// Goes on from the paths of `fit`, whose panels have been weighted. `start` is the draft by which the slots'
/// interference has been nulled, if it has.
SurveyFit fit_survey(const CellSurvey& survey, Scene& scene, PathFit fit, const CellRequest& request,
                     const CellFit* start = nullptr);

}  // namespace ckmap::fitting
