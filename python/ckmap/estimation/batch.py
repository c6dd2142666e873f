"""The slots of one call, passed to the kernel in pieces, so that no copy grows with their number."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.estimation.arguments import check_output
from ckmap.estimation.cell_cache import Carrier
from ckmap.estimation.places import Places
from ckmap.estimation.threads import run_jobs
from ckmap.kernels.loader import core
from ckmap.model import GridEstimates, InputError, limits
from ckmap.model.checks import ComplexArray, FloatArray

_SINGLE = np.dtype(np.complex64)
_SINGLE_RANGE = (1e-30, 1e30)
_PIECE_SAMPLES = 2**19
_PIECE_PORTS = 256  # each holds on to a prepared cell
_PIECES_PER_THREAD = 16  # so that a thread that is held up does not hold up the call


@dataclass(slots=True)
class Batch:
    """Checked shapes, in any numeric type and layout.

    Attributes:
        received: [slot, symbol, subcarrier, antenna].
        pilots: [slot, port, symbol, subcarrier].
        interferer_pilots: [slot, interferer, symbol, subcarrier].
        fixes: [slot, port, 3] positions, each with its error.
        out: the caller's array for the channels, not yet checked.
    """

    received: NDArray[Any]
    pilots: NDArray[Any]
    interferer_pilots: NDArray[Any] | None
    fixes: FloatArray
    symbol_times: FloatArray
    output_times: FloatArray
    out: object = None


def estimate_batch(
    batch: Batch, carrier: Carrier, places: Places, threads: int, *, as_grid: bool, with_covariance: bool
) -> GridEstimates:
    """Estimate all slots. Only `as_grid` are timing and the blocks' covariances measured as well."""
    slots, ports = batch.pilots.shape[:2]
    antennas, times = batch.received.shape[3], len(batch.output_times)
    shape = slots, ports, times, len(carrier.outputs), antennas
    if slots * ports * times > 1:
        limits.check_signal_size(slots * ports * times, shape[3], antennas, "estimates")
    dtype = _precision_of(batch.received)
    if batch.out is None:
        channels = np.empty(shape, dtype)
    else:
        inputs = batch.received, batch.pilots, batch.interferer_pilots
        channels = check_output(batch.out, shape if as_grid else (slots, *shape[3:]), dtype, inputs)
        channels = channels if as_grid else channels.reshape(shape)
    variances = np.empty(shape[:3])
    flags, figures = np.empty(shape[:2], np.uint8), np.empty((slots, ports, 7))
    of_band = _Covariances((slots, antennas, antennas), dtype, wanted=with_covariance)
    blocks = slots, carrier.kernel.resource_blocks, antennas, antennas
    of_blocks = _Covariances(blocks, dtype, wanted=with_covariance and as_grid)

    def estimate_piece(piece: slice) -> None:
        listed, fixes = batch.interferer_pilots, batch.fixes[piece].reshape(-1, 3).tolist()
        target = channels[piece] if dtype == _SINGLE else np.empty(channels[piece].shape, _SINGLE)
        band, each_block = of_band.room_for(len(target)), of_blocks.room_for(len(target))
        carrier.kernel.estimate(
            _in_single_precision(batch.received[piece], "received"),
            _in_single_precision(batch.pilots[piece], "pilots"),
            None if listed is None else _in_single_precision(listed[piece], "interferer_pilots"),
            batch.symbol_times,
            batch.output_times,
            [places.reported(carrier, fix) for fix in fixes],
            fixes,
            places.cell_size,
            places.layout,
            places.short_lists(carrier, fixes),
            as_grid,
            target,
            variances[piece],
            flags[piece],
            figures[piece],
            band,
            each_block,
        )
        of_band.put(piece, band)
        of_blocks.put(piece, each_block)
        if dtype != _SINGLE:
            channels[piece] = target

    samples = max(batch.received[0].size, channels[0].size, with_covariance * math.prod(blocks[1:]))
    size = min(_PIECE_SAMPLES // samples, _PIECE_PORTS // ports)
    size = max(size if threads == 1 else min(size, slots // (threads * _PIECES_PER_THREAD)), 1)
    pieces = [slice(first, first + size) for first in range(0, slots, size)]
    if (team := threads // len(pieces)) > 1:
        run_jobs(lambda piece: core.with_team(team, lambda: estimate_piece(piece)), pieces, len(pieces))
    else:
        run_jobs(estimate_piece, pieces, threads)

    powers, ratios, timing, frequency, _, _, position_errors = figures.transpose(2, 0, 1)
    if as_grid:
        with np.errstate(divide="ignore"):
            ratios = 10 * np.log10(ratios)
    measured = powers, ratios, timing, frequency, figures[..., 4:6], position_errors
    return GridEstimates(channels, variances, flags, *measured, of_band.result(), of_blocks.result())


def _precision_of(signal: NDArray[Any]) -> np.dtype[Any]:
    return _SINGLE if signal.dtype == _SINGLE else np.result_type(signal.dtype, _SINGLE).newbyteorder("=")


def _in_single_precision(signal: NDArray[Any], name: str) -> ComplexArray:
    if signal.dtype == _SINGLE and signal.flags.aligned:
        return signal  # the binding makes it contiguous
    parts = np.array(signal, complex, order="C").view(np.float64)
    peak = max(np.fmax.reduce(parts, None), -np.fmin.reduce(parts, None))
    if 0 < peak < _SINGLE_RANGE[0] or _SINGLE_RANGE[1] < peak < math.inf:
        raise InputError(f"{name}: expected amplitudes between 1e-30 and 1e30, got up to {peak:.3g}")
    return parts.astype(np.float32).view(_SINGLE)


class _Covariances:
    """In the signal's precision, unless a square leaves that where the signal does not."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], *, wanted: bool) -> None:
        self._shape = shape
        self._values = np.zeros(shape, dtype) if wanted else None
        self._wide: list[tuple[slice, ComplexArray]] = []

    def room_for(self, slots: int) -> ComplexArray | None:
        return None if self._values is None else np.empty((slots, *self._shape[1:]), complex)

    def put(self, piece: slice, values: ComplexArray | None) -> None:
        if self._values is None or values is None:
            return
        levels = np.diagonal(values, axis1=-2, axis2=-1).real
        if ((levels == 0) | ((levels > _SINGLE_RANGE[0]) & (levels < _SINGLE_RANGE[1]))).all():
            self._values[piece] = values
        else:
            self._wide.append((piece, values))

    def result(self) -> ComplexArray | None:
        if self._values is None or not self._wide:
            return self._values
        result = self._values.astype(complex, copy=False)
        for piece, values in self._wide:
            result[piece] = values
        return result
