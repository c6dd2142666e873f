"""VBI-MMSE: a learned delay profile and spatial covariance, and an MMSE filter for each delay tap."""

import numpy as np
from numpy.typing import NDArray

from ckmap.baselines.interface import NOTHING, Knowledge, check_same_setting, required
from ckmap.baselines.taps import LONGEST_DELAY, Taps, disturbance_covariance
from ckmap.model import Recording
from ckmap.model.checks import ComplexArray, FloatArray, positive_int

LOADING = 1.0  # of the disturbance covariance, in noise floors
START_POWER = 0.003  # of a tap that does not stand out, relative to the disturbance
_LEAST_POWER = 1e-15


def vbi_mmse(recording: Recording, knowledge: Knowledge = NOTHING, *, iterations: int = 5) -> ComplexArray:
    """Learn the prior from each slot alone, then filter it. The subcarriers must be evenly spaced.

    Few iterations suffice: on one slot at low SINR, many of them fit the prior to the disturbance.
    """
    iterations = positive_int(iterations, "iterations")
    taps = Taps.of(recording)
    inside, disturbances = _separate(taps)
    estimate = np.zeros_like(taps.values)
    for slot, observed in enumerate(taps.values[:, None, inside]):
        powers, covariance = learn_prior(observed, disturbances[slot, None], iterations)
        estimate[slot, inside] = posterior(observed, disturbances[slot, None], powers, covariance)[0][0]
    return taps.to_channels(estimate)


def vbi_mmse_with_history(
    recording: Recording, knowledge: Knowledge = NOTHING, *, iterations: int = 20
) -> ComplexArray:
    """Learn one prior from `knowledge.history`, earlier slots of the same cell, and filter every slot."""
    iterations = positive_int(iterations, "iterations")
    taps, history = Taps.of(recording), required(knowledge, "history", Recording)
    check_same_setting(recording, history, "knowledge.history", "subcarriers")
    earlier = Taps.of(history)
    unit = earlier.scales.max() or 1.0

    def in_common_units(slots: Taps) -> tuple[ComplexArray, ComplexArray]:
        scales = np.where(slots.scales > 0, slots.scales / unit, 1)[:, None, None]
        return slots.values[:, inside] * scales, _separate(slots)[1] * scales**2

    inside, _ = _separate(taps)
    powers, covariance = learn_prior(*in_common_units(earlier), iterations)
    estimate = np.zeros_like(taps.values)
    estimate[:, inside] = posterior(*in_common_units(taps), powers, covariance)[0]
    return taps.to_channels(estimate * (unit / np.where(taps.scales > 0, taps.scales, unit))[:, None, None])


def _separate(taps: Taps) -> tuple[NDArray[np.bool_], ComplexArray]:
    """Which taps may hold the channel, and each slot's disturbance covariance from the others."""
    count = len(taps.offsets)
    inside = np.abs(taps.offsets) <= min(round(LONGEST_DELAY * count * taps.comb), count // 4)
    return inside, disturbance_covariance(taps.values[:, ~inside], loading=LOADING)


def learn_prior(
    observed: ComplexArray, disturbances: ComplexArray, iterations: int
) -> tuple[FloatArray, ComplexArray]:
    """The [tap] powers p and the spatial covariance C, of trace M, behind [slot, tap, antenna] taps."""
    antennas = observed.shape[2]
    floor = np.mean(np.trace(disturbances, axis1=1, axis2=2).real) / antennas
    powers = np.maximum(np.mean(np.abs(observed) ** 2, axis=(0, 2)) - floor, START_POWER * floor)
    covariance: ComplexArray = np.eye(antennas, dtype=np.complex128)
    for _ in range(iterations):
        _, powers, covariance = posterior(observed, disturbances, powers, covariance)
    return powers, covariance


def posterior(
    observed: ComplexArray, disturbances: ComplexArray, powers: FloatArray, covariance: ComplexArray
) -> tuple[ComplexArray, FloatArray, ComplexArray]:
    """The estimates p C (p C + Q)^-1 r of all taps, and the p and C that their second moments R ask for."""
    # With C = F F^H and F^H Q^-1 F = U diag(s) U^H, every tap's filter is diagonal in the basis F U.
    levels, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(levels, 0))
    whitened = np.linalg.solve(disturbances, root[None])
    strengths, rotations = np.linalg.eigh(root.conj().T @ whitened)
    basis = root @ rotations
    variances = powers[:, None] / (1 + powers[:, None] * np.maximum(strengths, 0)[:, None])
    means = variances * (observed @ (whitened @ rotations).conj())

    new_powers = np.maximum(
        np.mean(np.abs(means) ** 2 + variances, axis=(0, 2)), _LEAST_POWER
    )  # tr(R C^-1) / M
    estimates = means @ basis.swapaxes(1, 2)
    moments = (estimates / new_powers[:, None]).swapaxes(1, 2) @ estimates.conj()
    moments += (basis * np.sum(variances / new_powers[:, None], axis=1)[:, None]) @ basis.conj().swapaxes(
        1, 2
    )
    total = moments.mean(axis=0) / len(powers)
    scale = np.trace(total).real / len(total)
    return estimates, new_powers * scale, total / scale
