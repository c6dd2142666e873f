// Cancels senders whose pilots are known, by their delay subspaces. Their angles are never needed.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap::fitting {

struct Cancellation {
  std::vector<bool> heard;  ///< per sender
  bool collision = false;   ///< a sender on the user's sequence could not be told from the user
};

/// Learns a delay profile for every sender, and removes the joint LMMSE estimate of all but the first from
/// `signal` [subcarrier, antenna]. `modulations` is [sender, subcarrier], and the subcarriers rise. Wide
/// bands are treated in pieces, so the cost is linear in the subcarriers.
Cancellation cancel_others(std::span<const std::int64_t> subcarriers, const Matrix& modulations,
                           Matrix& signal);

}  // namespace ckmap::fitting
