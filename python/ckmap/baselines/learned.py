"""An LMMSE filter with a delay covariance and a spatial covariance, both learned from noisy slots."""

import numpy as np

from ckmap.baselines.interface import NOTHING, Knowledge, check_same_setting, least_squares, required
from ckmap.baselines.taps import FEWEST_SUBCARRIERS, LONGEST_DELAY, disturbance_covariance
from ckmap.baselines.variational import LOADING, learn_prior, posterior
from ckmap.model import InputError, Recording
from ckmap.model.checks import ComplexArray, IntArray, positive_int

FOLDS = 7
_EARLIEST_SHARE = 0.1  # of the longest delay, before zero
_WEAKEST_DIRECTION = 1e-6  # in amplitude, of the delay window's strongest


def lmmse_with_history(
    recording: Recording, knowledge: Knowledge = NOTHING, *, iterations: int = 20
) -> ComplexArray:
    """Learn the covariances from `knowledge.history`, earlier slots of the same cell, and filter every slot.

    The channel's covariance is their Kronecker product. Each slot's disturbance has a spatial covariance
    of its own, from the delays beyond the cyclic prefix.
    """
    iterations = positive_int(iterations, "iterations")
    observed, history = least_squares(recording), required(knowledge, "history", Recording)
    check_same_setting(recording, history, "knowledge.history", "subcarriers")
    window = delay_window(recording.subcarriers)
    earlier = least_squares(history).astype(np.complex128)
    unit = np.sqrt(np.mean(np.abs(earlier) ** 2)) or 1.0
    samples, disturbances = _separate(earlier / unit, window)

    whitened = np.linalg.solve(np.linalg.cholesky(disturbances), samples.swapaxes(1, 2))
    scatters = whitened.swapaxes(1, 2) @ whitened.conj()
    directions = np.linalg.eigh(scatters.sum(axis=0))[1]
    # A direction's power is measured on slots that had no say in it, or their noise would count as power.
    folds = np.arange(len(samples)) % FOLDS
    others = [scatters[(folds != fold) | (len(folds) == 1)].sum(axis=0) for fold in range(folds.max() + 1)]
    held_out = np.linalg.eigh(others)[1][folds].conj().swapaxes(1, 2) @ samples
    powers, covariance = learn_prior(held_out, disturbances, iterations)

    basis = window @ directions
    filtered = posterior(*_separate(observed.astype(np.complex128) / unit, basis), powers, covariance)[0]
    return np.asarray(unit * (basis @ filtered), recording.received.dtype)


def delay_window(subcarriers: IntArray) -> ComplexArray:
    """An orthonormal [subcarrier, direction] basis of the channel's delays. It leaves at least a quarter."""
    if len(subcarriers) < FEWEST_SUBCARRIERS:
        raise InputError(f"subcarriers: expected at least {FEWEST_SUBCARRIERS}, got {len(subcarriers)}")
    offsets = subcarriers - subcarriers.min()
    longest = min(LONGEST_DELAY, 0.5 / np.gcd.reduce(offsets))
    steps = 8 + round(1.5 * longest * offsets.max())  # more than one for each delay tap
    delays = np.arange(-round(_EARLIEST_SHARE * steps), steps + 1) * longest / steps
    responses = np.exp(-2j * np.pi * np.outer(offsets, delays))
    basis, strengths, _ = np.linalg.svd(responses, full_matrices=False)
    return np.asarray(basis[:, strengths > _WEAKEST_DIRECTION * strengths[0]][:, : 3 * len(offsets) // 4])


def _separate(observed: ComplexArray, basis: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The [slot, direction, antenna] coordinates, and each slot's covariance of what lies outside."""
    inside = basis.conj().T @ observed
    return inside, disturbance_covariance(
        observed - basis @ inside, loading=LOADING, count=len(basis) - basis.shape[1]
    )
