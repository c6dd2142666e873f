// The small subspace of the band in which a channel of limited delay lies, and how to find it from data.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "signal/axis.hpp"
#include "signal/slot.hpp"
#include "signal/tiles.hpp"

namespace ckmap {

/// An orthonormal basis for the steering vectors of a window: a set of bins of the band's grid.
class DelaySubspace {
 public:
  DelaySubspace() = default;
  explicit DelaySubspace(const Axis& band);

  /// Widens the window by these bins and `margin` bins on both sides of each. What the basis leaves of a
  /// steering vector in the window is about `tolerance` of its energy.
  void include(const Axis& band, std::span<const int> bins, int margin, float tolerance = 1e-7f);
  /// Extends the basis, but not the window, to hold the columns of `vectors` [subcarrier, :].
  void include_vectors(const Matrix& vectors, float tolerance);
  /// Takes these orthonormal rows as the basis. The window stays.
  void assume(Matrix basis) { basis_ = std::move(basis), tiled_.reset(); }
  /// Makes the basis span the whole band. The window stays.
  void complete();
  /// basis <- mixing * basis, for a `mixing` with orthonormal rows.
  void rotate(const Matrix& mixing);
  /// Until the basis changes, products with it go tile by tile if that is quicker. The basis then holds only
  /// what the window and these further delays need, but for the share `tolerance` of their energy.
  void tile(const Axis& band, std::vector<double> delays = {}, double tolerance = 1e-10);

  int dimension() const { return basis_.rows(); }
  const std::vector<bool>& window() const { return window_; }
  std::vector<int> bins() const;
  /// [direction, subcarrier]
  const Matrix& basis() const { return basis_; }
  std::size_t bytes() const { return basis_.bytes() + (tiled_ ? tiled_->bytes() : 0); }

  /// coordinates [direction, :] of the columns of `vectors` [subcarrier, :].
  void project(const Matrix& vectors, Matrix& coordinates) const;
  /// The reverse, and vectors -= expand(coordinates).
  Matrix expand(const Matrix& coordinates) const;
  void subtract(const Matrix& coordinates, Matrix& vectors) const;
  /// Fits the slot by least squares weighted with its pilots' powers. `outside` is the weighted remainder.
  void split(const Slot& slot, Matrix& coordinates, Matrix& outside) const;

 private:
  int append_independent(Matrix& probes, float threshold);

  std::vector<bool> window_;
  Matrix basis_;
  std::optional<TiledMatrix> tiled_;  // its transpose
};

/// The bins, wrapped and sorted, together with those in gaps of up to `longest` bins between them.
std::vector<int> close_gaps(const Axis& band, std::vector<int> bins, int longest);

/// The bins outside the window where `profile` holds more than chance allows. It is the delay profile of
/// what lies outside the subspace, summed over `snapshots` whitened antennas.
std::vector<int> missing_delays(const std::vector<float>& profile, double snapshots,
                                const std::vector<bool>& window, const std::vector<float>& outside_shares);

}  // namespace ckmap
