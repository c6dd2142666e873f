// What a cell keeps of its slots, so that an update can weigh them without having them.
#pragma once

#include "fitting/survey.hpp"

namespace ckmap::fitting {

struct Panel;
struct PathFit;
struct Scene;

/// The evidence depends on slots of equal disturbance only through their number and their scatter matrix.
/// Within the span of the paths, that matrix is the scatter of their gains.
struct Memory {
  /// [row, polarization and path], upper triangular. Its Gram matrix is the scatter of the gains, in units in
  /// which the noise on one element, averaged over the band, has unit variance.
  Matrix gains;
  double count = 0;         ///< of the panels that it stands for
  double width = 0;         ///< of their band, in subcarriers
  std::int64_t centre = 0;  ///< the subcarrier at which the gains have these phases
};

/// A panel of white noise with the memory's scatter, for `paths` whose powers add up to one. It has a
/// snapshot for each row and polarization.
Panel recall(Scene& scene, const Memory& memory, const PathSet& paths, double stride);

/// `recalled_centre` is that of the fit's memory, if it has one.
Memory memorize(const Scene& scene, const PathFit& fit, double stride, std::int64_t recalled_centre);

}  // namespace ckmap::fitting
