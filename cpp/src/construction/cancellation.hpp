// Cancels senders whose pilots are known, by their delay subspaces. Their angles are never needed.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "ckmap/matrix.hpp"

namespace ckmap::fitting {

/// Returns which senders were heard.
///
/// Learns a delay profile for every sender, and removes the joint LMMSE estimate of all but the first from
/// `signal` [subcarrier, antenna]. `modulations` is [sender, subcarrier], and the subcarriers rise. Wide
/// bands are treated in pieces, so the cost is linear in the subcarriers.
std::vector<bool> cancel_others(std::span<const std::int64_t> subcarriers, const Matrix& modulations,
                                Matrix& signal);

}  // namespace ckmap::fitting
