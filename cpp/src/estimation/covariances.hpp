// The disturbance as an equaliser needs it.
#pragma once

#include "ckmap/estimator.hpp"
#include "inference/fit.hpp"

namespace ckmap {

/// All that was received but the ports. Listed interferers belong to it: their data cannot be cancelled.
Residual disturbance_in(const Observation& observation, const SlotFit& fit);
/// Its energy on each element, with what the fit took out of it.
std::vector<float> element_energies(const Observation& observation, const Residual& disturbance);

/// Writes `unit` times a whole covariance, in which dead antennas are far louder than the slot's `power`.
void write_covariance(const Matrix& covariance, const std::vector<bool>& dead, float power, double unit,
                      std::complex<double>* target);

/// Those of the outputs' covariances that are asked for.
void write_covariances(const Observation& observation, const Residual& disturbance,
                       const std::vector<bool>& dead, const GridOutputs& outputs);

}  // namespace ckmap
