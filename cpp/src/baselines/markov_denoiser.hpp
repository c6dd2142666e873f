#pragma once

#include <complex>
#include <span>

namespace ckmap::baselines {

/// The prior of one delay tap across the beams. The tap is silent unless its gate is open. Behind the gate,
/// a stationary two-state Markov chain says which beams are non-zero, and those are complex Gaussian.
struct TapPrior {
  double slab_variance;
  double switch_on;   ///< P(non-zero | the previous beam is zero)
  double switch_off;  ///< P(zero | the previous beam is non-zero)
  double gate;        ///< P(open)
};

/// The posterior of a tap, and the sums over its beams that EM needs. The sums assume an open gate.
struct TapPosterior {
  double variance;           ///< averaged over the beams
  double gate;               ///< P(open)
  double support;            ///< expected number of non-zero beams
  double energy;             ///< their expected energy
  double transitions[2][2];  ///< expected counts, [from][to], with 1 for non-zero
};

/// The exact posterior, by a forward-backward pass, of a tap seen in white noise. Writes the posterior means.
///
/// Throws std::invalid_argument unless both spans have one size above zero, the noise variance is positive,
/// the slab variance is not negative, the switching probabilities lie in (0, 1) and the gate's in [0, 1].
TapPosterior denoise_tap(std::span<const std::complex<double>> observed, double noise_variance,
                         const TapPrior& prior, std::span<std::complex<double>> means);

}  // namespace ckmap::baselines
