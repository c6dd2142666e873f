"""Check the arrays of resource grids: many ports on many symbols."""

import math

import numpy as np

from ckmap.model import checks, limits
from ckmap.model.antenna_array import AntennaArray
from ckmap.model.checks import ComplexArray, FloatArray
from ckmap.model.errors import InputError

_SYMBOL_LENGTH = 15 / 14  # in periods of the subcarrier spacing, with the normal cyclic prefix


def consecutive_symbol_times(num_symbols: int, subcarrier_spacing: float) -> FloatArray:
    """Return the [symbol] seconds of consecutive symbols with the normal cyclic prefix."""
    return np.arange(num_symbols, dtype=np.float64) * (_SYMBOL_LENGTH / subcarrier_spacing)


def as_grid_signal(value: object, name: str, array: AntennaArray) -> ComplexArray:
    """Return a finite [slot, symbol, subcarrier, antenna] signal of `array`."""
    signal = checks.as_array(value, name)
    if signal.ndim != 4 or 0 in signal.shape or signal.shape[3] != array.num_antennas:
        raise InputError(
            f"{name}: expected shape [slot, symbol, subcarrier, antenna] with no empty axis and "
            f"{array.num_antennas} antennas for an array of {array}, got {signal.shape}"
        )
    limits.check_limit(signal.shape[1], limits.MAX_SYMBOLS, name, "symbols")
    limits.check_slot_size(signal.shape[2], signal.shape[3], name)
    limits.check_limit(math.prod(signal.shape), limits.MAX_SAMPLES, name, "samples in memory")
    return checks.as_complex_array(signal, name)


def as_grid_pilots(
    value: object, name: str, signal_shape: tuple[int, ...], sender: str = "port"
) -> ComplexArray:
    """Return [slot, port, symbol, subcarrier] pilots, broadcast if one grid was given for all slots."""
    pilots = checks.as_array(value, name)
    slots, symbols, subcarriers, _ = signal_shape
    if pilots.ndim < 3 or pilots.shape[:-3] not in ((), (slots,)) or pilots.shape[-2:] != signal_shape[1:3]:
        raise InputError(
            f"{name}: expected shape [slot, {sender}, symbol, subcarrier] = ({slots}, any, {symbols}, "
            f"{subcarriers}) to match received, or the same without the slot axis, got {pilots.shape}"
        )
    most = limits.MAX_PORTS if sender == "port" else limits.MAX_INTERFERERS
    limits.check_limit(pilots.shape[-3], most, name, f"{sender}s")
    if sender == "port" and not pilots.shape[-3]:
        raise InputError(f"{name}: expected at least one port, got shape {pilots.shape}")
    values = checks.as_complex_array(pilots, name)
    return values if values.ndim == 4 else np.broadcast_to(values, (slots, *values.shape))


def as_port_positions(value: object, num_slots: int, num_ports: int) -> FloatArray:
    """Return [slot, port, 2] metres from [slot, port, 2 or 3]. Height is dropped, and None gives NaN."""
    if value is None:
        return np.full((num_slots, num_ports, 2), np.nan)
    points = checks.as_array(value, "positions")
    if points.shape not in ((num_slots, num_ports, 2), (num_slots, num_ports, 3)):
        raise InputError(
            f"positions: expected shape [slot, port, 2 or 3] = ({num_slots}, {num_ports}, 2) in metres "
            f"to match pilots, got {points.shape}"
        )
    return checks.as_reported_positions(points, "positions")


def as_symbol_times(value: object, num_symbols: int) -> FloatArray:
    """Return finite [symbol] seconds, read-only."""
    times = np.atleast_1d(checks.as_real_array(value, "symbol_times"))
    if times.shape != (num_symbols,):
        raise InputError(
            f"symbol_times: expected one for each symbol of received, {num_symbols} in all, "
            f"got shape {times.shape}"
        )
    times.flags.writeable = False
    return times


def as_port_channels(value: object, signal_shape: tuple[int, ...], num_ports: int) -> ComplexArray:
    """Return true [slot, port, symbol, subcarrier, antenna] channels."""
    truth = checks.as_array(value, "channels")
    shape = (signal_shape[0], num_ports, *signal_shape[1:])
    if truth.shape != shape:
        raise InputError(
            f"channels: expected shape [slot, port, symbol, subcarrier, antenna] = {shape}, got {truth.shape}"
        )
    return checks.as_complex_array(truth, "channels")
