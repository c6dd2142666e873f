"""The slots of one call, in the form that the kernel reads and writes."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ckmap.kernels.loader import core
from ckmap.model import Estimates, InputError, checks
from ckmap.model.checks import ComplexArray
from ckmap.model.grid import CellIndex, cell_indices_of

_SINGLE_RANGE = (1e-30, 1e30)
_FEW_SLOTS = 32
_SINGLE = np.dtype(np.complex64)


class Batch:
    """Contiguous single-precision inputs, and the estimates that are filled in slot by slot."""

    __slots__ = ("estimates", "pilots", "received")

    def __init__(
        self, received: ComplexArray, pilots: ComplexArray, outputs: int, *, timing: bool, covariance: bool
    ) -> None:
        slots, _, antennas = received.shape
        self.received = received
        self.pilots = pilots
        self.estimates = Estimates(
            np.empty((slots, outputs, antennas), np.complex64),
            np.empty(slots),
            np.zeros(slots, np.uint8),
            np.empty(slots) if timing else None,
            np.empty((slots, antennas, antennas), np.complex64) if covariance else None,
        )

    def estimate(
        self, kernel: core.Estimator, cell: core.PreparedCell, slots: list[int]
    ) -> tuple[bool, bool]:
        """Estimate some slots with one cell. Returns whether any was flagged, and whether all support it."""
        out = self.estimates
        return kernel.estimate(
            cell,
            self.received,
            self.pilots,
            slots,
            out.channels,
            out.error_variance,
            out.flags,
            out.timing_offsets,
            out.interference_covariance,
        )

    def trial(self, slot: int) -> Batch:
        """Return a batch of one of these slots, with estimates of its own."""
        out = self.estimates
        return Batch(
            self.received[slot : slot + 1],
            self.pilots[slot : slot + 1],
            out.channels.shape[1],
            timing=out.timing_offsets is not None,
            covariance=out.interference_covariance is not None,
        )

    def adopt(self, slot: int, trial: Batch) -> None:
        """Take over the estimates of a trial."""
        for name in Estimates.__slots__:
            if (values := getattr(self.estimates, name)) is not None:
                values[slot] = getattr(trial.estimates, name)[0]


def _as_complex(value: ArrayLike, name: str) -> ComplexArray:
    if type(value) is np.ndarray and value.dtype is _SINGLE and value.flags.aligned:
        return value
    return checks.as_complex_array(value, name, finite=False)


def as_received(value: ArrayLike, subcarriers: int, antennas: int) -> ComplexArray:
    """Return [slot, subcarrier, antenna]. The kernel finds NaN and infinity as it reads."""
    received = _as_complex(value, "received")
    if received.shape[-2:] != (subcarriers, antennas) or received.ndim > 3:
        raise InputError(
            f"received: expected shape [slot, subcarrier, antenna] = [any, {subcarriers}, {antennas}] for "
            f"the map's array and the pilot_subcarriers, got {received.shape}"
        )
    if not received.size:
        raise InputError("received: expected at least one slot, got none")
    return received if received.ndim == 3 else received[None]


def as_pilots(value: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    """Return [slot, subcarrier]. The kernel finds zeros, NaN and infinity as it reads."""
    pilots = _as_complex(value, "pilots")
    if pilots.shape == shape:
        return pilots
    return pilots[None] if (1, *pilots.shape) == shape else checks.as_pilots(pilots, shape[0], shape[1])


def in_single_precision(signal: ComplexArray, name: str) -> ComplexArray:
    """Return the signal as contiguous complex64, which must be able to hold it."""
    if signal.itemsize == _SINGLE.itemsize:
        return np.ascontiguousarray(signal)
    parts = np.ascontiguousarray(signal).view(np.float64)
    peak = max(parts.max(), -parts.min())
    if 0 < peak < _SINGLE_RANGE[0] or _SINGLE_RANGE[1] < peak < math.inf:
        raise InputError(f"{name}: expected amplitudes between 1e-30 and 1e30, got up to {peak:.3g}")
    return parts.astype(np.float32).view(np.complex64)


def cells_of(value: ArrayLike, slots: int, cell_size: float) -> list[CellIndex]:
    """Return the grid index of each slot's position. One position may stand for all slots."""
    if slots <= _FEW_SLOTS and type(value) is np.ndarray and value.dtype == np.float64:
        # Simulators call slot by slot, and NumPy's general route would take a fifth of such a call.
        shape, reach = value.shape, 1e15 * cell_size
        points = value.tolist() if shape == (slots, 2) else [value.tolist()] * slots if shape == (2,) else []
        indices = [
            (math.floor(x / cell_size), math.floor(y / cell_size))
            for x, y in points
            if abs(x) + abs(y) < reach
        ]
        if len(indices) == slots:
            return indices
    positions = checks.as_positions(value, "positions")
    if len(positions) != slots and np.ndim(value) != 1:
        raise InputError(f"positions: expected one for each of the {slots} slots, got {len(positions)}")
    return [(ix, iy) for ix, iy in cell_indices_of(positions, cell_size).tolist()] * (slots // len(positions))
