// Peaks of a delay-beam periodogram, summed over slots.
#pragma once

#include <vector>

#include "signal/axis.hpp"

namespace ckmap {

/// Beams at half the array's resolution.
class BeamGrid {
 public:
  explicit BeamGrid(const ArrayShape& array);

  int size() const { return steering_.cols(); }
  /// [panel element, beam]
  const Matrix& steering() const { return steering_; }
  const PathPoint& direction(int beam) const { return directions_[beam]; }
  bool same_lobe(int beam, int other) const;
  /// [beam, column]: |steering^H signal|^2 for a signal [panel element, column].
  std::vector<float> powers(const Matrix& signal) const;

 private:
  int horizontal_ = 0, vertical_ = 0;  // zero unless the elements make a uniform panel
  bool separable_ = false;             // a uniform panel in its own order
  std::vector<PathPoint> directions_;
  Matrix steering_;
};

/// The sums of BeamGrid::powers over the columns.
std::vector<float> sums_by_beam(const BeamGrid& beams, std::span<const float> powers);

struct Peak {
  PathPoint point;
  float height;
  int row, beam;
};

/// Powers over some delay bins of the band's grid and all beams.
class Periodogram {
 public:
  Periodogram(const Axis& band, const BeamGrid& beams, std::vector<int> bins);

  /// Adds weights[beam] * powers, which are those of BeamGrid with a column for each bin.
  void add(std::span<const float> powers, std::span<const float> weights);
  /// Turns a residual's powers into a figure of merit for new paths. Beside known paths, their gains have
  /// absorbed most of what a new one would add, so its power is scaled back up. The `levels` of the
  /// disturbance per beam are subtracted, and what remains counts more near known paths, where new ones are
  /// likelier. `delays` is [subcarrier, path], `spatial` is [element, path]; `strengths` are powers over the
  /// noise's.
  void weigh(const std::vector<float>& levels, const Matrix& delays, const Matrix& spatial,
             std::span<const float> strengths);
  /// Up to `count` peaks in separate lobes, highest first, none lower than `share` of the highest.
  std::vector<Peak> peaks(int count, float share) const;

 private:
  const Axis& band_;
  const BeamGrid& beams_;
  std::vector<int> bins_;
  std::vector<float> powers_;  // [beam, bin]
};

}  // namespace ckmap
