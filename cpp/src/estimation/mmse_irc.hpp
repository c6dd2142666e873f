// The paper's estimator: one covariance for the band, and an estimate in the span of the cell's paths.
#pragma once

#include "estimation/prepared_cell.hpp"

namespace ckmap {

/// `channel` and, unless null, `covariance` are as for Estimator::estimate.
SlotReport estimate_mmse_irc(const PreparedCell& cell, const SlotBatch& batch, int index, Complex* channel,
                             std::complex<double>* covariance);

/// For `observed` = received / pilots and a known covariance of its disturbance. Returns the posterior
/// variance.
double mmse_irc_with_covariance(const PreparedCell& cell, const Matrix& observed, const Matrix& covariance,
                                Matrix& channel);

}  // namespace ckmap
