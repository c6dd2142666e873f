"""TMP: turbo compressed sensing with a structured prior on the delay taps in the angle domain."""

from dataclasses import dataclass

import numpy as np

from ckmap.baselines.interface import NOTHING, Knowledge
from ckmap.baselines.taps import Taps, disturbance_covariance
from ckmap.kernels.baselines import DenoisedTaps, denoise_taps
from ckmap.model import AntennaArray, Recording
from ckmap.model.checks import ComplexArray, FloatArray, positive_int

DAMPING = 0.9  # the weight of the new message
SHRINKAGE = 0.3  # of the disturbance covariance towards white
START_SUPPORT = 0.25  # the share of non-zero beams under the default switching probabilities
_LEAST_PROBABILITY = 1e-6
_VARIANCE_RATIOS = (1e-9, 0.99)  # posterior over prior variance; from 1 on, no extrinsic message exists


@dataclass(frozen=True)
class TapPriors:
    """The parameters of `denoise_taps` for one slot."""

    slab_variances: FloatArray | float
    switch_on: FloatArray | float = 0.1
    switch_off: FloatArray | float = 0.3
    gates: FloatArray | float = 0.1


def tmp(recording: Recording, knowledge: Knowledge = NOTHING, *, iterations: int = 8) -> ComplexArray:
    """Estimate each slot by turbo message passing. The subcarriers must be evenly spaced.

    A linear module, which knows the disturbance's spatial covariance from the middle half of the taps,
    exchanges extrinsic messages with a denoiser whose prior is learned from the slot by EM.
    """
    iterations = positive_int(iterations, "iterations")
    taps = Taps.of(recording)
    transform, count = beam_transform(recording.array), len(taps.offsets)
    beams = taps.values @ transform
    covariances = disturbance_covariance(beams[:, count // 4 : 3 * count // 4], shrinkage=SHRINKAGE)
    for slot, covariance in zip(beams, covariances, strict=True):
        slot[...] = turbo_loop(slot, covariance, iterations)
    return taps.to_channels(beams @ transform.conj().T)


def beam_transform(array: AntennaArray) -> ComplexArray:
    """The unitary [antenna, beam] DFT. Beams that are neighbours in azimuth are neighbours in the chain."""
    columns, rows = (
        np.fft.fftshift(np.fft.ifft(np.eye(size), norm="ortho"), axes=1)
        for size in (array.columns, array.rows)
    )
    transform = np.einsum("pq,cu,rv->pcrqvu", np.eye(array.polarizations), columns, rows)
    return np.asarray(transform.reshape(array.num_antennas, -1))


def turbo_loop(
    observed: ComplexArray, covariance: ComplexArray, iterations: int, fixed_priors: TapPriors | None = None
) -> ComplexArray:
    """Posterior means of [tap, beam] values seen through noise of a [beam, beam] covariance."""
    noise_levels, directions = np.linalg.eigh(covariance)
    powers = np.mean(np.abs(observed) ** 2, axis=1)
    means, variances = np.zeros_like(observed), np.maximum(powers - noise_levels.mean(), noise_levels.mean())
    priors = fixed_priors or TapPriors(slab_variances=variances / START_SUPPORT)
    for _ in range(iterations):
        # The linear module's extrinsic message, in a form that stays exact when v is far below Q.
        precisions = 1 / (variances[:, None] + noise_levels)
        total = precisions.mean(axis=1)
        innovations = ((observed - means) @ directions.conj() * (precisions / total[:, None])) @ directions.T
        noisy, noise_variances = means + innovations, np.mean(noise_levels * precisions, axis=1) / total

        posterior = denoise_taps(noisy, noise_variances, **vars(priors))
        priors = fixed_priors or _learn(posterior)

        ratios = np.clip(posterior.variances / noise_variances, *_VARIANCE_RATIOS)
        extrinsic_means = (posterior.means - ratios[:, None] * noisy) / (1 - ratios[:, None])
        means = means + DAMPING * (extrinsic_means - means)
        variances = variances + DAMPING * (noise_variances * ratios / (1 - ratios) - variances)
    return posterior.means


def _learn(posterior: DenoisedTaps) -> TapPriors:
    """The EM step. All taps share the chain's transition probabilities."""
    counts = np.tensordot(posterior.gates, posterior.transitions, axes=1) + _LEAST_PROBABILITY
    switch_on, switch_off = counts[0, 1] / counts[0].sum(), counts[1, 0] / counts[1].sum()
    gates = np.clip(posterior.gates, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    slab_variances = posterior.energy / np.maximum(posterior.support, _LEAST_PROBABILITY)
    return TapPriors(slab_variances, switch_on, switch_off, gates)
