// What a port's paths do not describe. On each segment of the band it is Gaussian, with a covariance that is
// a delay profile times a spatial one.
#pragma once

#include <span>
#include <vector>

#include "inference/averaging.hpp"
#include "inference/path_set.hpp"
#include "inference/variances.hpp"

namespace ckmap {

/// Diffuse power around a delay, in radians per subcarrier.
struct Echo {
  double delay;
  float power;
};

/// Half a segment's resolution, in radians per subcarrier.
double delay_bin(const Segment& segment);

/// Diffuse energy gathers around the paths, but more evenly than their powers.
std::vector<Echo> echoes_around(const PathSet& paths, float power);
/// V [direction, row of the segment], where V^T conj(V) is the covariance of the blurred echoes. Without an
/// echo it has no rows.
Matrix delay_root(const Segment& segment, std::span<const Echo> echoes);
/// [antenna, antenna] of unit mean power: the paths' directions, blurred.
Matrix spatial_spread(const PathSet& paths);
/// The same from channels [row of the band, antenna], or the identity if there are none.
Matrix spatial_spread(std::span<const Matrix> channels, int antennas);

struct DiffusePrior {
  std::vector<Matrix> delay_roots;  // per segment
  Matrix spatial;
  DiffuseLevels levels;
};

struct DiffusePosterior {
  /// signal [element, antenna] += factor * what it sends
  void add_to(float factor, Matrix& signal) const;

  std::vector<Matrix> channels;  // per mode, [row of the band, antenna]
  std::vector<double> error_variances;
  std::vector<Pilots> modes;  // as they were when it was solved
  std::vector<int> rows;      // of the band, per element
  double freedom = 0;
};

/// Learns the variances from `residual` [element, antenna] with the `last` part put back, and applies their
/// Wiener filter. `modes` are the port's pilots for each mode of its fading. The disturbance must be the same
/// in all blocks but for its level: with an `averaging`, it is that one's, and the residual goes through it.
DiffusePosterior solve_diffuse(const Observation& observation, const Matrix& residual,
                               const DiffusePosterior& last, std::span<const Pilots> modes,
                               const DiffusePrior& prior, const Disturbance& wideband,
                               const Averaging* averaging = nullptr);

}  // namespace ckmap
