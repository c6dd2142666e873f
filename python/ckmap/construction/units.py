"""Between a recording's physical units and those in which the builders' kernels work."""

from collections.abc import Sequence

import numpy as np

from ckmap.kernels.loader import core
from ckmap.model import AntennaArray, Cell, CellFlag, Paths, Recording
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
        # Pilots give a delay only up to a period. Take the alias at which the channel starts near zero.
        centre = np.angle(np.sum(powers[order] * np.exp(1j * ordered[:, 0])))
        delays = self.seconds_near(ordered[:, 0], wrap(centre, -np.pi / 4))
        return Paths(delays, wrap(ordered[:, 1:], -np.pi), powers[order], array)

    def seconds_near(self, radians: FloatArray, centre: float | FloatArray) -> FloatArray:
        """Return the aliases around `centre` radians, with more room after it, since channels have tails."""
        return wrap(radians, centre - 0.6 * np.pi) * self.seconds_per_radian


def wrap(radians: float | FloatArray, start: float | FloatArray) -> FloatArray:
    """Return the angles in [start, start + 2 pi)."""
    return np.asarray(np.mod(radians - start, 2 * np.pi) + start)


def informative_slots(recording: Recording) -> Recording | None:
    """Drop all-zero slots, and repeats, whose noise would pass for paths. None if no slot is left."""
    kept: list[int] = []
    by_sample: dict[bytes, list[int]] = {}
    for slot, signal in enumerate(recording.received):
        alike = by_sample.setdefault(signal.flat[:: max(signal.size // 16, 1)].tobytes(), [])
        if signal.any() and not any(np.array_equal(signal, recording.received[other]) for other in alike):
            alike.append(slot)
            kept.append(slot)
    if len(kept) == recording.num_slots:
        return recording
    return recording.select(np.array(kept)) if kept else None


def silent_cell(recording: Recording) -> Cell:
    """Return the cell of a recording in which nothing was received."""
    return Cell(Paths([], [], [], recording.array), 0, 0.0, flags=CellFlag.NO_PATHS)


def normalized(signal: ComplexArray) -> tuple[ComplexArray, float]:
    """Return a signal in single precision at unit power, and the amplitude that it was divided by."""
    peak = float(np.abs(signal).max())
    if peak == 0:
        return signal.astype(np.complex64), 1.0
    scaled = (signal / peak).astype(np.complex64, copy=False)
    level = float(np.sqrt(np.mean(np.square(scaled.view(np.float32)), dtype=np.float64) * 2))
    scaled *= 1 / level
    return scaled, peak * level
