#include "baselines/markov_denoiser.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <stdexcept>

namespace ckmap::baselines {
namespace {

void check_inputs(std::size_t beams, std::size_t outputs, double noise_variance, const TapPrior& prior) {
  if (beams == 0 || outputs != beams) {
    throw std::invalid_argument("observed: expected at least one beam, and as many as there are means");
  }
  if (!(noise_variance > 0 && prior.slab_variance >= 0 &&
        std::isfinite(noise_variance + prior.slab_variance))) {
    throw std::invalid_argument(
        "variances: expected finite ones, above 0 for the noise and from 0 for the slab");
  }
  if (!(prior.switch_on > 0 && prior.switch_on < 1 && prior.switch_off > 0 && prior.switch_off < 1 &&
        prior.gate >= 0 && prior.gate <= 1)) {
    throw std::invalid_argument("probabilities: expected (0, 1) for switching and [0, 1] for the gate");
  }
}

double squared(std::complex<double> value) {
  return value.real() * value.real() + value.imag() * value.imag();
}

}  // namespace

TapPosterior denoise_tap(std::span<const std::complex<double>> observed, double noise_variance,
                         const TapPrior& prior, std::span<std::complex<double>> means) {
  check_inputs(observed.size(), means.size(), noise_variance, prior);
  const std::size_t beams = observed.size();
  const double shrinkage = prior.slab_variance / (prior.slab_variance + noise_variance);
  const double slope = shrinkage / noise_variance, offset = std::log1p(prior.slab_variance / noise_variance);
  const double transition[2][2] = {{1 - prior.switch_on, prior.switch_on},
                                   {prior.switch_off, 1 - prior.switch_off}};

  // Forward pass. Until the last loop, means[m] holds P(zero) and P(non-zero) as its two parts.
  double predicted = prior.switch_on / (prior.switch_on + prior.switch_off);
  double log_evidence = 0, evidence = 1;  // of an open gate against a closed one, in two factors
  for (std::size_t m = 0; m < beams; ++m) {
    const double log_ratio = slope * squared(observed[m]) - offset, weaker = std::exp(-std::abs(log_ratio));
    const double zero = (1 - predicted) * (log_ratio > 0 ? weaker : 1);
    const double non_zero = predicted * (log_ratio > 0 ? 1 : weaker);
    means[m] = std::complex<double>(zero, non_zero) / (zero + non_zero);
    predicted = means[m].real() * transition[0][1] + means[m].imag() * transition[1][1];
    log_evidence += std::max(log_ratio, 0.0);
    evidence *= zero + non_zero;
    if (evidence < 1e-100 || m + 1 == beams) {
      log_evidence += std::log(evidence);
      evidence = 1;
    }
  }

  // Backward pass: share each beam's posterior out among the states of the beam before it.
  TapPosterior posterior{};
  for (std::size_t m = beams - 1; m > 0; --m) {
    const double filtered[2] = {means[m - 1].real(), means[m - 1].imag()};
    const double next[2] = {means[m].real(), means[m].imag()};
    double smoothed[2] = {0, 0};
    for (int to = 0; to < 2; ++to) {
      const double weight = next[to] / (filtered[0] * transition[0][to] + filtered[1] * transition[1][to]);
      for (int from = 0; from < 2; ++from) {
        const double joint = filtered[from] * transition[from][to] * weight;
        posterior.transitions[from][to] += joint;
        smoothed[from] += joint;
      }
    }
    means[m - 1] = {smoothed[0], smoothed[1]};
  }

  const bool gate_is_known = prior.gate == 0 || prior.gate == 1;
  posterior.gate =
      gate_is_known ? prior.gate : 1 / (1 + std::exp(std::log((1 - prior.gate) / prior.gate) - log_evidence));
  const double slab_error = shrinkage * noise_variance;
  for (std::size_t m = 0; m < beams; ++m) {
    const double support = std::min(means[m].imag(), 1.0), active = posterior.gate * support;
    const std::complex<double> slab_mean = shrinkage * observed[m];
    means[m] = active * slab_mean;
    posterior.variance += active * (slab_error + (1 - active) * squared(slab_mean));
    posterior.support += support;
    posterior.energy += support * (slab_error + squared(slab_mean));
  }
  posterior.variance /= static_cast<double>(beams);
  return posterior;
}

}  // namespace ckmap::baselines
