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


def disturbance_covariance(
    samples: ComplexArray, *, loading: float = 0, shrinkage: float = 0, count: int | None = None
) -> ComplexArray:
    """[slot, antenna, antenna] covariance of interference over a white noise floor.

    Args:
        samples: [slot, sample, antenna].
        loading: how many times the floor is added again.
        shrinkage: how far the result is moved towards white.
        count: how many of the samples are independent; all by default.
    """
    count, antennas = count or samples.shape[1], samples.shape[2]
    levels, directions = np.linalg.eigh(samples.swapaxes(1, 2) @ samples.conj() / count)
    # The floor is the mean of the most eigenvalues that white noise could have spread (Marchenko-Pastur).
    sizes = np.arange(1, antennas + 1)
    means = np.cumsum(np.maximum(levels, 0), axis=1) / sizes
    could_be_white = levels <= means * (1 + np.sqrt(sizes / count)) ** 2
    white = np.max(np.where(could_be_white, sizes, max(antennas - count, 0) + 1), axis=1, keepdims=True)
    floors = np.take_along_axis(means, white - 1, axis=1)
    levels = np.where(sizes <= white, floors, levels) + loading * floors
    if count < 2 * antennas:  # too few samples for the weak eigenvalues to mean anything
        shrinkage = max(shrinkage, 0.5 - count / (4 * antennas))
    levels = (1 - shrinkage) * levels + shrinkage * means[:, -1:] + _COVARIANCE_FLOOR
    return np.asarray((directions * levels[:, None]) @ directions.conj().swapaxes(1, 2))
