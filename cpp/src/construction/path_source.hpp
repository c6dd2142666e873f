// One transmitter's paths in Algorithm 1: the user's across all slots, or one interferer's in one slot.
#pragma once

#include <span>
#include <vector>

#include "construction/message_passing.hpp"
#include "signal/peak_search.hpp"

namespace ckmap {

struct Geometry {
  Geometry(const Axis& band, const ArrayShape& array)
      : array(array),
        axes{band, Axis::consecutive(array.columns), Axis::consecutive(array.rows)},
        beams(array) {}

  const Axis& band() const { return axes[0]; }

  ArrayShape array;
  std::array<Axis, 3> axes;  // of delay, u and v
  BeamGrid beams;
};

/// A transmitter's pilots in a slot that has been turned by the phase of the user's.
struct SourcePilots {
  /// `delays` [subcarrier, path] times the pilots. The result may be `scratch`.
  const Matrix& modulate(const Matrix& delays, Matrix& scratch) const;

  Matrix values;      // one row
  bool ones = false;  // as the user's are if their modulus is constant
};

/// One polarization of one slot, as a transmitter sees it.
struct SourceInSlot {
  const Matrix* residual;  // [subcarrier, element], after all transmitters
  const SourcePilots* pilots;
  Matrix gains;  // one row of posterior means
};

class PathSource {
 public:
  explicit PathSource(const Geometry& geometry);

  int size() const { return static_cast<int>(beliefs_.size()); }
  const std::vector<PathBelief>& beliefs() const { return beliefs_; }
  /// Expected steering vectors, [path, subcarrier] and [path, element], and their transposes.
  const Matrix& delay_rows() const { return delay_rows_; }
  const Matrix& spatial_rows() const { return spatial_rows_; }
  const Matrix& delays() const { return delays_; }
  const Matrix& spatial() const { return spatial_; }

  /// Adds paths with zero gains. Priors default to flat.
  void add(std::span<const PathBelief> beliefs, std::span<const PathBelief> priors = {});
  void clear();

  /// Add up to `count` peaks of the residual, and return how many. The first takes the likeliest, given the
  /// known paths' powers over the noise's; the second only those that stand out from their beam's level.
  int add_likeliest_peaks(int count, double noise_variance, std::span<const float> powers);
  int add_significant_peaks(int count);

  /// Updates the beliefs one path after another, against a residual that follows each move.
  void update_beliefs(double noise_variance, ModeSearch search);

  std::vector<SourceInSlot> observations;

 private:
  Periodogram periodogram(int rows, std::vector<float> preference) const;
  int add_at(std::span<const Peak> peaks);
  void set_spatial(int path);
  void weigh_observations();
  void update_delays(float precision, ModeSearch search);
  void update_angles(float precision, ModeSearch search);

  const Geometry* geometry_;
  std::vector<PathBelief> beliefs_, priors_;
  Matrix delay_rows_, spatial_rows_, delays_, spatial_;
};

}  // namespace ckmap
