// Moments of the von Mises distribution, as ratios of modified Bessel functions that are never formed alone.
#pragma once

#include <span>

namespace ckmap {

/// ratios[n] = I_n(concentration) / I_0(concentration), for any concentration from zero to infinity.
void bessel_ratios(double concentration, std::span<double> ratios);

/// The paper's A = I_1 / I_0.
double mean_resultant_length(double concentration);

/// The inverse of A, given the circular variance 1 - A so that sharp beliefs keep their digits.
double concentration_from_variance(double circular_variance);

}  // namespace ckmap
