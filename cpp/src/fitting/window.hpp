// The delays that a cell's channel takes up, and the small subspace in which the paths are fitted.
#pragma once

#include "fitting/survey.hpp"
#include "signal/delay_subspace.hpp"
#include "signal/peak_search.hpp"

namespace ckmap::fitting {

/// The window as pilots of certain moduli see it. Slots with the same moduli share one.
struct Coverage {
  Coverage(const Axis& band, const DelaySubspace& window, std::vector<float> pilot_moduli);

  int outside_samples() const { return pilots - subspace.dimension(); }
  /// Whether what lies outside the subspace is enough to describe a slot's disturbance.
  bool has_room() const;
  /// Rows on the band, times the moduli.
  Matrix modulated(Matrix rows) const;

  std::vector<float> moduli;  ///< as in a Sighting
  int pilots;                 ///< how many are not zero
  DelaySubspace subspace;     ///< spans the window's steering vectors times the moduli
  Matrix transfer;            ///< from the window's coordinates to these; empty if they are the same
};

/// The index of the coverage with these moduli, which is appended if there is none.
int coverage_for(const Axis& band, const DelaySubspace& window, const std::vector<float>& moduli,
                 std::vector<Coverage>& coverages);

struct Split {
  Matrix coordinates;  ///< [direction, antenna]
  Matrix outside;      ///< [place on the band, antenna]
};
Split split_signal(const Coverage& coverage, const Matrix& signal);
/// One polarization's columns. A signal that has no others is moved from.
Matrix take_panel(Matrix& signal, const ArrayShape& array, int polarization);

/// One resolution to either side of each path: what a window must hold for the paths to move.
std::vector<PathPoint> delays_beside(const Axis& band, std::span<const PathPoint> paths);

/// Widens a window around the `known` paths until only disturbance is left outside it. A band that leaves too
/// little outside gets all delays. Without `search`, the window is just the known delays and the gaps between
/// them.
DelaySubspace find_window(const Survey& survey, const ArrayShape& array,
                          std::span<const PathPoint> known = {}, bool search = true);

}  // namespace ckmap::fitting
