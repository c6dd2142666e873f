// A slot's timing offset against known paths, by maximum likelihood.
#pragma once

#include "inference/gains.hpp"
#include "signal/axis.hpp"
#include "signal/slot.hpp"
#include "signal/whitening.hpp"

namespace ckmap {

/// Filter outputs [subcarrier, path] whose column sums have the slot's log-likelihood as their energy.
/// `channel` is [subcarrier, antenna], `delays` is [subcarrier, path] and `whitened_spatial` is [antenna,
/// path].
void matched_filters(const Matrix& channel, const std::vector<float>& weights, const Matrix& delays,
                     const Whitener& whitener, const Matrix& whitened_spatial, const GainPosterior& posterior,
                     Matrix& filters);

struct TimingEstimate {
  double offset = 0;      ///< as a frequency along the band; positive is late
  double likelihood = 0;  ///< at the offset
  bool resolved = false;  ///< the paths stand out from the disturbance, and inside the range
};

/// Searches offsets within `range` of `centre`. Without a signal, the likelihood averages
/// `degrees_of_freedom`.
TimingEstimate search_timing(const Axis& band, const Matrix& filters, double degrees_of_freedom,
                             double centre, double range);

}  // namespace ckmap
