// Paths that join several cells let any mixture of them take up disturbance, but the user is in only one.
#pragma once

#include "inference/path_set.hpp"

namespace ckmap {

struct MixedGains {
  Matrix means;           // a row
  double error_variance;  // of an entry of their channel, with the spread between the components
};

/// The mean of the posteriors under each of `paths.components`, weighted by their evidence. `gram` is the
/// upper triangle of G.
MixedGains mix_components(const PathSet& paths, float power, const Matrix& gram, const Matrix& correlation);

}  // namespace ckmap
