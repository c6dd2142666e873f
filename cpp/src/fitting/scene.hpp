// What stays fixed while a cell's paths are fitted, and the panels that they are fitted to.
#pragma once

#include <array>
#include <optional>

#include "fitting/delay_table.hpp"
#include "fitting/window.hpp"
#include "signal/aperture.hpp"
#include "signal/whitening.hpp"

namespace ckmap::fitting {

/// One polarization of one slot, in its coverage's coordinates. Polarizations share paths and nothing else.
/// The memory of older slots is one more panel, whose snapshots have the scatter of `count` such panels.
struct Panel {
  bool is_memory() const { return sighting < 0; }
  /// The mean of the disturbance's inverse variances.
  float precision() const;
  /// Sets `whitener` and `whitened`.
  void whiten_by(Whitener chosen);

  int sighting = -1, polarization = 0, coverage = 0;
  std::vector<Matrix> snapshots;  ///< [element, direction]
  float count = 1;
  Matrix outside_scatter;  ///< of what lies outside the subspace
  std::vector<bool> dead;

  Whitener outside;  ///< for `outside_scatter` alone, if the coverage has room
  Whitener whitener;
  std::vector<Matrix> whitened;  ///< the snapshots
  float unexplained = 0;         ///< the power of what the paths leave of the user
  float scale = 0;               ///< a gain's prior variance is this times its path's power
  double offset = 0;             ///< how late the slot is
  Matrix residual;               ///< of the first snapshot
};

/// The energy of each beam's steering vector, once it is whitened.
std::vector<float> beam_norms(const BeamGrid& beams, const Whitener& whitener);

struct Scene {
  Scene(const Survey& survey, const ArrayShape& array, DelaySubspace window);

  /// Widths of a resolution cell in delay, u and v.
  std::array<double, 3> resolutions() const;
  /// The evidence that a path needs on its own: the best of many noise peaks gains the log of their number.
  double convincing_evidence() const;

  const Survey& survey;
  const Axis& band;
  ArrayShape array;
  Aperture aperture;
  BeamGrid beams;
  DelaySubspace window;
  DelayTable delays, delay_slopes;
  std::vector<Coverage> coverages;
};

/// The sightings' panels, slot by slot, without whiteners. Their coverages are added to the scene. A
/// `count` takes so many sightings from all over the survey.
std::vector<Panel> make_panels(Scene& scene, std::optional<std::size_t> count = {});
/// Sets `outside`, for the elements that are not `dead`.
void measure_outside(const Scene& scene, Panel& panel);

}  // namespace ckmap::fitting
