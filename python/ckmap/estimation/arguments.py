"""Check the shapes of a call's arrays. Their values are left to the kernel, which reads them anyway."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import InputError, checks, limits, plausibility
from ckmap.model.checks import FloatArray


def as_received(value: ArrayLike, subcarriers: int, antennas: int) -> NDArray[Any]:
    """Return [slot, subcarrier, antenna]."""
    received = checks.as_array(value, "received")
    if received.shape[-2:] != (subcarriers, antennas) or received.ndim > 3:
        raise InputError(
            f"received: expected shape [slot, subcarrier, antenna] = [any, {subcarriers}, {antennas}] for "
            f"the map's array and the pilot_subcarriers, got {received.shape}"
        )
    if not received.size:
        raise InputError("received: expected at least one slot, got none")
    if received.dtype.kind != "c":
        plausibility.warn_if_real(received)
    return received if received.ndim == 3 else received[None]


def as_received_grid(value: ArrayLike, antennas: int) -> NDArray[Any]:
    """Return [slot, symbol, subcarrier, antenna]."""
    received = checks.as_array(value, "received")
    if received.ndim != 4 or not received.size or received.shape[3] != antennas:
        raise InputError(
            "received: expected shape [slot, symbol, subcarrier, antenna] with no empty axis and the map's "
            f"{antennas} antennas, got {received.shape}"
        )
    limits.check_limit(received.shape[1], limits.MAX_SYMBOLS, "received", "symbols")
    limits.check_slot_size(received.shape[2], antennas, "received")
    if received.dtype.kind != "c":
        plausibility.warn_if_real(received)
    return received


def per_slot(value: ArrayLike, name: str, slots: int, **axes: int | None) -> NDArray[Any]:
    """Return an array with a slot axis and then `axes`, of which None may have any length.

    Without its slot axis, it stands for all slots.
    """
    array = checks.as_array(value, name)
    own = array.shape[-len(axes) :]
    fits = own == tuple(axes.values()) or (
        len(own) == len(axes)
        and all(want in (None, got) for want, got in zip(axes.values(), own, strict=True))
    )
    if not fits or array.shape[: -len(axes)] not in ((), (slots,)):
        lengths = ", ".join("any" if length is None else str(length) for length in (slots, *axes.values()))
        raise InputError(
            f"{name}: expected shape [slot, {', '.join(axes)}] = ({lengths}) to match received, or the same "
            f"without the slot axis, got {array.shape}"
        )
    if array.ndim > len(axes):
        return array
    return array[None] if slots == 1 else np.broadcast_to(array, (slots, *own))


def as_interferer_pilots(value: ArrayLike | None, slots: int, **axes: int) -> NDArray[Any] | None:
    """Return [slot, interferer, *axes], or None if none is listed."""
    if value is None:
        return None
    pilots = per_slot(value, "interferer_pilots", slots, interferer=None, **axes)
    limits.check_limit(pilots.shape[1], limits.MAX_INTERFERERS, "interferer_pilots", "interferers")
    return pilots if pilots.size else None


def check_output(
    out: object, shape: tuple[int, ...], dtype: np.dtype[Any], inputs: Iterable[NDArray[Any] | None]
) -> NDArray[Any]:
    """Return the caller's array, if results of this shape and type can be written straight into it."""
    if not isinstance(out, np.ndarray):
        raise InputError(f"out: expected a NumPy array, got {type(out).__name__}")
    if out.shape != shape or out.dtype != dtype:
        raise InputError(f"out: expected {dtype} of shape {shape}, got {out.dtype} {out.shape}")
    if not (out.flags.c_contiguous and out.flags.aligned and out.flags.writeable):
        raise InputError("out: expected a writable, aligned array in C order")
    if any(each is not None and np.may_share_memory(out, each) for each in inputs):
        raise InputError("out: expected an array that does not overlap the inputs")
    return out


def as_times(value: ArrayLike, name: str) -> FloatArray:
    """Return a vector of finite seconds."""
    times = np.atleast_1d(checks.as_real_array(value, name))
    if times.ndim != 1 or not times.size:
        raise InputError(
            f"{name}: expected a vector of at least one time in seconds, got shape {times.shape}"
        )
    return times


def as_fixes(positions: ArrayLike | None, error: ArrayLike, slots: int, **axes: int) -> FloatArray:
    """Return [slot, *axes, 3]: x, y and their error in metres, with NaN for an unknown position."""
    fixes = np.zeros((slots, *axes.values(), 3))
    fixes[..., :2] = _as_positions(positions, slots, **axes)
    if isinstance(error, float) and error == 0:
        return fixes
    errors = checks.as_array(error, "position_error")
    if errors.dtype.kind == "c" or errors.shape not in ((), fixes.shape[:-1]):
        raise InputError(
            f"position_error: expected real metres, once or for each position {fixes.shape[:-1]}, "
            f"got {errors.dtype} {errors.shape}"
        )
    fixes[..., 2] = errors
    given = fixes[~np.isnan(fixes[..., :2]).any(axis=-1), 2]
    if len(bad := given[~((given >= 0) & (given <= limits.MAX_POSITION_ERROR))]):
        raise InputError(f"position_error: expected 0 to {limits.MAX_POSITION_ERROR:g} metres, got {bad[0]}")
    return fixes


def _as_positions(value: ArrayLike | None, slots: int, **axes: int) -> NDArray[Any]:
    """Return metres that broadcast to [slot, *axes, 2], with NaN where unknown. Height is dropped."""
    points = checks.as_array([math.nan] * 2 if value is None else value, "positions")
    shape = slots, *axes.values()
    if points.dtype.kind == "c" or points.shape[-1:] not in ((2,), (3,)):
        raise InputError(
            f"positions: expected real metres of shape [..., 2 or 3], got {points.dtype} {points.shape}"
        )
    if points.shape[:-1] not in ((), shape[1:], shape):
        names = ", ".join(["slot", *axes])
        raise InputError(
            f"positions: expected one for each of the {slots} slots, as [{names}, 2 or 3] = {(*shape, 2)}, "
            f"got shape {points.shape}"
        )
    return points[..., :2]
