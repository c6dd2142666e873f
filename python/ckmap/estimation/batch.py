"""The slots of one call, passed to the kernel in pieces, so that no copy grows with their number."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.estimation.cell_cache import Carrier
from ckmap.estimation.places import Places
from ckmap.estimation.threads import run_jobs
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
    """

    received: NDArray[Any]
    pilots: NDArray[Any]
    interferer_pilots: NDArray[Any] | None
    fixes: FloatArray
    symbol_times: FloatArray
    output_times: FloatArray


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
    channels, variances = np.empty(shape, dtype), np.empty(shape[:3])
    flags, figures = np.empty(shape[:2], np.uint8), np.empty((slots, ports, 7))
    of_band = of_blocks = None
    if with_covariance:
        of_band = np.empty((slots, antennas, antennas), complex)
    if with_covariance and as_grid:
        of_blocks = np.empty((slots, carrier.kernel.resource_blocks, antennas, antennas), complex)

    def estimate_piece(piece: slice) -> None:
        listed, fixes = batch.interferer_pilots, batch.fixes[piece].reshape(-1, 3).tolist()
        target = channels[piece] if dtype == _SINGLE else np.empty(channels[piece].shape, _SINGLE)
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
            lambda port, signature: places.candidates(carrier, fixes[port], signature),
            as_grid,
            target,
            variances[piece],
            flags[piece],
            figures[piece],
            None if of_band is None else of_band[piece],
            None if of_blocks is None else of_blocks[piece],
        )
        if dtype != _SINGLE:
            channels[piece] = target

    size = min(_PIECE_SAMPLES // max(batch.received[0].size, channels[0].size), _PIECE_PORTS // ports)
    size = max(size if threads == 1 else min(size, slots // (threads * _PIECES_PER_THREAD)), 1)
    run_jobs(estimate_piece, [slice(first, first + size) for first in range(0, slots, size)], threads)

    powers, ratios, timing, frequency, _, _, position_errors = figures.transpose(2, 0, 1)
    if as_grid:
        with np.errstate(divide="ignore"):
            ratios = 10 * np.log10(ratios)
    covariances = (_narrowed(covariance, dtype) for covariance in (of_band, of_blocks))
    measured = powers, ratios, timing, frequency, figures[..., 4:6], position_errors
    return GridEstimates(channels, variances, flags, *measured, *covariances)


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


def _narrowed(covariance: ComplexArray | None, dtype: np.dtype[Any]) -> ComplexArray | None:
    """A square can leave single precision where the signal does not. The covariance then stays wide."""
    if covariance is None or dtype != _SINGLE:
        return covariance
    levels = np.diagonal(covariance, axis1=-2, axis2=-1).real
    fits = (levels == 0) | ((levels > _SINGLE_RANGE[0]) & (levels < _SINGLE_RANGE[1]))
    return covariance.astype(_SINGLE) if fits.all() else covariance
