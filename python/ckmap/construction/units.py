"""Between a recording's physical units and those in which the builders' kernels work."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ckmap.kernels.loader import core
from ckmap.model import AntennaArray, Cell, CellFlag, Paths, Recording
from ckmap.model.antenna_array import aperture_of
from ckmap.model.checks import ComplexArray, FloatArray, IntArray


class Band:
    """The pilot subcarriers. The kernels take a delay as radians per step of the pilots' lattice."""

    def __init__(self, subcarriers: IntArray, spacing: float) -> None:
        self.axis = core.Axis(subcarriers)
        self.seconds_per_radian = 1 / (2 * np.pi * self.axis.stride * spacing)

    def points_of(self, paths: Paths) -> list[list[float]]:
        """Return the paths as [path, (delay, u, v)] for the kernels."""
        points = np.column_stack([paths.delays / self.seconds_per_radian, paths.spatial_frequencies])
        return list(points.tolist())

    def paths_of(self, points: Sequence[Sequence[float]], powers: FloatArray, array: AntennaArray) -> Paths:
        """Return the kernels' [path, (delay, u, v)] in physical units, strongest first."""
        order = np.argsort(-powers, kind="stable")
        ordered = np.reshape(points, (-1, 3))[order]
        frequencies = aperture_of(array).wrapped(ordered[:, 1:])
        return Paths(self.delays_of(ordered[:, 0], powers[order]), frequencies, powers[order], array)

    def delays_of(self, radians: FloatArray, powers: FloatArray) -> FloatArray:
        """Pilots give a delay only up to a period. Take those at which the channel starts near zero."""
        centre = np.angle(np.sum(powers * np.exp(1j * radians)))
        return self.seconds_near(radians, wrap(centre, -np.pi / 4))

    def seconds_near(self, radians: FloatArray, centre: float | FloatArray) -> FloatArray:
        """Return the aliases around `centre` radians, with more room after it, since channels have tails."""
        return wrap(radians, centre - 0.6 * np.pi) * self.seconds_per_radian


def wrap(radians: float | FloatArray, start: float | FloatArray) -> FloatArray:
    """Return the angles in [start, start + 2 pi)."""
    return np.asarray(np.mod(radians - start, 2 * np.pi) + start)


def informative_slots(recording: Recording) -> NDArray[np.bool_]:
    """Mark the slots with a signal and a pilot, except repeats, whose noise would pass for paths."""
    informative = np.zeros(recording.num_slots, bool)
    by_sample: dict[bytes, list[int]] = {}
    for slot, signal in enumerate(recording.received):
        sample = signal.flat[:: max(signal.size // 16, 1)]
        alike = by_sample.setdefault(sample.tobytes(), [])
        sent = (sample.any() or signal.any()) and recording.pilots[slot].any()
        if sent and not any(np.array_equal(signal, recording.received[other]) for other in alike):
            alike.append(slot)
            informative[slot] = True
    return informative


def silent_cell(recording: Recording) -> Cell:
    """Return the cell of a recording in which nothing was received."""
    return Cell(Paths([], [], [], recording.array), 0, 0.0, flags=CellFlag.NO_PATHS)


def in_single_precision(signal: ComplexArray) -> tuple[ComplexArray, float]:
    """Return a signal in single precision's range, and the power of two that it was divided by."""
    if signal.dtype == np.complex64:  # the kernel scales each slot on its own
        return signal, 1.0
    parts = np.ascontiguousarray(signal).view(signal.real.dtype)
    exponent = int(np.frexp(max(parts.max(), -parts.min()))[1])
    return np.ldexp(parts, -exponent).astype(np.float32, copy=False).view(np.complex64), 2.0**exponent


def normalized(signal: ComplexArray) -> tuple[ComplexArray, float]:
    """Return a signal in single precision at unit power, and the amplitude that it was divided by."""
    peak = float(np.abs(signal).max())
    if peak == 0:
        return signal.astype(np.complex64), 1.0
    scaled = (signal / peak).astype(np.complex64, order="C", copy=False)
    level = float(np.sqrt(np.mean(np.square(scaled.view(np.float32)), dtype=np.float64) * 2))
    scaled *= 1 / level
    return scaled, peak * level
