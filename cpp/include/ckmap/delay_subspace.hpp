// The small subspace of the band in which a channel of limited delay lies, and how to find it from data.
#pragma once

#include <span>
#include <vector>

#include "ckmap/axis.hpp"
#include "ckmap/slot.hpp"

namespace ckmap {

/// An orthonormal basis for the steering vectors of a window: a set of bins of the band's grid.
class DelaySubspace {
 public:
  DelaySubspace() = default;
  explicit DelaySubspace(const Axis& band);

  /// Widens the window by these bins and `margin` bins on both sides of each. What the basis leaves of a
  /// steering vector in the window is about `tolerance` of its energy.
  void include(const Axis& band, std::span<const int> bins, int margin, float tolerance = 1e-7f);
  void include_everything(const Axis& band);
  /// basis <- mixing * basis, for a `mixing` with orthonormal rows.
  void rotate(const Matrix& mixing);

  int dimension() const { return basis_.rows(); }
  const std::vector<bool>& window() const { return window_; }
  std::vector<int> bins() const;
  /// [direction, subcarrier]
  const Matrix& basis() const { return basis_; }

  /// coordinates [direction, :] of the columns of `vectors` [subcarrier, :].
  void project(const Matrix& vectors, Matrix& coordinates) const;
  /// Fits the slot by least squares weighted with its pilots' powers. `outside` is the weighted remainder.
  void split(const Slot& slot, Matrix& coordinates, Matrix& outside) const;

 private:
  int append_independent(Matrix& probes, float threshold);

  std::vector<bool> window_;
  Matrix basis_;
};

/// The bins outside the window where the slots' whitened remainders hold more energy than chance allows.
/// `strongest`, if given, receives the highest bin whether or not it is significant.
std::vector<int> find_missing_delays(const Axis& band, const DelaySubspace& subspace,
                                     std::span<const Slot> slots, int* strongest = nullptr);

/// Widens the subspace until only disturbance is left outside it. It ends with at least one direction.
void grow_to_fit(const Axis& band, std::span<const Slot> slots, DelaySubspace& subspace);

}  // namespace ckmap
