// Steering vectors along the band and across the array.
#pragma once

#include <cstdint>
#include <numbers>
#include <span>
#include <vector>

#include "ckmap/array_shape.hpp"
#include "ckmap/matrix.hpp"
#include "signal/fourier.hpp"

namespace ckmap {

inline constexpr double kTwoPi = 2 * std::numbers::pi;

/// The remainder from zero up. Most values need no division.
inline int wrapped(int value, int period) {
  if (value < -period || value >= period) value %= period;
  return value < 0 ? value + period : value;
}

/// phasors(i, j) = exp(-1j * rows[i] * cols[j]).
void make_phasors(std::span<const double> rows, std::span<const double> cols, Matrix& phasors);

/// Delays the rows of `samples`, which lie at `positions`, by a frequency along them.
void delay_rows(std::span<const double> positions, double delay, Matrix& samples);

/// Samples at distinct integer indices, in any order. They are renumbered as positions on their coarsest
/// lattice, with zero near the middle so that a path's gain and its frequency decouple. A frequency along the
/// axis is in radians per lattice step, and its steering vector is exp(-1j * position * frequency).
class Axis {
 public:
  /// Throws std::invalid_argument for no indices, repeated ones, or a span beyond 2^20.
  explicit Axis(std::span<const std::int64_t> indices);
  static Axis consecutive(int size);

  int size() const { return static_cast<int>(positions_.size()); }
  std::int64_t stride() const { return stride_; }
  const std::vector<double>& positions() const { return positions_; }
  double position_of(std::int64_t index) const;
  /// The width of a main lobe from its peak to its first null.
  double resolution() const { return kTwoPi / span_; }

  /// The search grid has at least two bins per resolution.
  int grid_size() const { return fourier_.size(); }
  double grid_frequency(int bin) const { return kTwoPi * bin / grid_size(); }
  int wrap_bin(int bin) const { return wrapped(bin, grid_size()); }
  int nearest_bin(double frequency) const;
  /// spectrum(bin, :) = (steering vector of the bin, times the row `modulation` if given)^H samples.
  void analyze(const Matrix& samples, Matrix& spectrum, const Matrix* modulation = nullptr) const;
  /// The energies of that spectrum's rows, which is quicker than the spectrum.
  std::vector<float> profile(const Matrix& samples, const Matrix* modulation = nullptr) const;
  /// Both, or only some bins of the spectrum.
  void analyze(const Matrix& samples, const FourierOutputs& outputs,
               const Matrix* modulation = nullptr) const;
  /// samples = sum over bins of (steering vector of the bin) * spectrum(bin, :).
  void synthesize(const Matrix& spectrum, Matrix& samples) const;

 private:
  std::int64_t stride_ = 1, centre_ = 0;
  int span_ = 1;
  std::vector<double> positions_;
  std::vector<int> places_;  // the positions, wrapped to the grid
  Fourier fourier_{1};
};

/// Where a path lies: `delay` as a frequency along the band's Axis, (u, v) in radians per element.
struct PathPoint {
  double delay = 0, u = 0, v = 0;
};

/// One column per path: [subcarrier, path] and [panel element, path].
void delay_steering(std::span<const double> positions, std::span<const PathPoint> paths, Matrix& steering);
void panel_steering(const ArrayShape& array, std::span<const PathPoint> paths, Matrix& steering);

}  // namespace ckmap
