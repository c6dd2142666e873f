// The interfering directions in the elements around one block.
#pragma once

#include "inference/disturbance.hpp"
#include "inference/interference_span.hpp"

namespace ckmap {

struct Neighbourhood {
  int samples = 0;
  int width = 0;                  // of the space in which the directions were sought
  double level = 0, freedom = 0;  // of what they leave, and how many values say so
};

/// Writes up to `limit` directions that stand above the largest that noise would give, with their energy in
/// the samples, from the block's `first_direction` on.
Neighbourhood find_directions(Matrix samples, int live_antennas, int limit, Block& block, Matrix& directions);
/// The same for some elements within the band's span, where noise blurs a direction far less and hides fewer
/// weak ones.
Neighbourhood find_directions_within(const SplitBySpan& split, Range elements, int limit, Block& block,
                                     Matrix& directions);

}  // namespace ckmap
