"""The delay taps that TMP and VBI-MMSE work on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.baselines.interface import least_squares
from ckmap.model import InputError, Recording
from ckmap.model.checks import ComplexArray, FloatArray

LONGEST_DELAY = 144 / 1024  # of a symbol
FEWEST_SUBCARRIERS = 4
_COVARIANCE_FLOOR = 1e-12  # of the slot's mean power, so that noiseless input can be whitened


@dataclass(frozen=True)
class Taps:
    """The unitary inverse DFT of a recording's least-squares estimate.

    Attributes:
        values: [slot, tap, antenna] in double precision, with unit mean power in each slot.
        scales: [slot] the amplitudes that were divided out.
        offsets: [tap] signed distance from tap zero.
        comb: the step between the subcarriers.
    """

    recording: Recording
    values: ComplexArray
    scales: FloatArray
    offsets: NDArray[np.int64]
    comb: int

    @classmethod
    def of(cls, recording: Recording) -> "Taps":
        """Transform a recording whose subcarriers are evenly spaced, in any order."""
        estimate = least_squares(recording).astype(np.complex128)
        count, steps = len(recording.subcarriers), np.unique(np.diff(np.sort(recording.subcarriers)))
        if count < FEWEST_SUBCARRIERS or len(steps) > 1:
            raise InputError(
                f"subcarriers: expected at least {FEWEST_SUBCARRIERS}, evenly spaced, "
                f"got {count} with steps of {steps[:5].tolist()}"
            )
        scales = np.sqrt(np.mean(np.abs(estimate) ** 2, axis=(1, 2)))
        values = np.fft.ifft(estimate[:, np.argsort(recording.subcarriers)], axis=1, norm="ortho")
        values /= np.where(scales > 0, scales, 1)[:, None, None]
        return cls(
            recording, values, scales, (np.arange(count) + count // 2) % count - count // 2, int(steps[0])
        )

    def to_channels(self, values: ComplexArray) -> ComplexArray:
        """Undo the transform on an estimate of `self.values`."""
        channels = np.fft.fft(values, axis=1, norm="ortho") * self.scales[:, None, None]
        ranks = np.argsort(np.argsort(self.recording.subcarriers))
        return channels[:, ranks].astype(self.recording.received.dtype)


def sample_covariance(taps: ComplexArray, shrinkage: float) -> ComplexArray:
    """[slot, antenna, antenna] covariance of [slot, tap, antenna], moved by `shrinkage` towards white."""
    _, count, antennas = taps.shape
    if count < 2 * antennas:  # too few taps for the weak eigenvalues to mean anything
        shrinkage = max(shrinkage, 0.5 - count / (4 * antennas))
    covariance = taps.swapaxes(1, 2) @ taps.conj() / count
    power = np.mean(np.abs(taps) ** 2, axis=(1, 2), keepdims=True)
    return np.asarray(
        (1 - shrinkage) * covariance + (shrinkage * power + _COVARIANCE_FLOOR) * np.eye(antennas)
    )
