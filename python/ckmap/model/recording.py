"""Received pilots with everything that is needed to interpret them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ckmap.model import checks, limits, resource_grid
from ckmap.model.antenna_array import AntennaArray
from ckmap.model.checks import ComplexArray, FloatArray, IntArray
from ckmap.model.errors import InputError

_PER_SLOT = ("received", "pilots", "positions", "interferer_pilots", "channels")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Recording:
    """Uplink pilot slots: received = pilots * channel + interference + noise.

    Signals may be complex64 or complex128 arrays or CPU tensors with any strides. They are neither
    copied nor modified. A single slot may come without its slot axis.

    Args:
        received: [slot, subcarrier, antenna].
        pilots: [slot, subcarrier], or [subcarrier] when every slot has the same. Zero where the user
            sends none.
        positions: [slot, 2] or [slot, 3] metres. Height is dropped. None, or NaN for a slot, means
            unknown, and is kept as NaN.
        interferer_pilots: [slot, interferer, subcarrier], or [interferer, subcarrier] when every slot has
            the same, or None when unknown. Zero where an interferer does not transmit.
        array: the receiving panel.
        subcarrier_spacing: hertz between the subcarriers n and n + 1, whatever the comb.
        subcarriers: [subcarrier] distinct integer indices of the pilots, 0 to N - 1 by default.
        channels: [slot, subcarrier, antenna] true channels, if known. Only used for scoring.
        symbol_times: None, except in a recording of resource grids: see `from_grid`.
    """

    received: ComplexArray
    pilots: ComplexArray
    positions: FloatArray
    interferer_pilots: ComplexArray | None
    array: AntennaArray
    subcarrier_spacing: float
    subcarriers: IntArray
    channels: ComplexArray | None
    symbol_times: FloatArray | None

    def __init__(
        self,
        received: ArrayLike,
        pilots: ArrayLike,
        positions: ArrayLike | None = None,
        interferer_pilots: ArrayLike | None = None,
        *,
        array: AntennaArray,
        subcarrier_spacing: float,
        subcarriers: ArrayLike | None = None,
        channels: ArrayLike | None = None,
        symbol_times: ArrayLike | None = None,
    ) -> None:
        checks.check_type(array, "array", AntennaArray)
        given = (received, pilots, positions, interferer_pilots, channels, array)
        fields = _slot_fields(*given) if symbol_times is None else _grid_fields(*given, symbol_times)
        num_subcarriers = fields["received"].shape[-2]
        indices = checks.as_subcarriers(
            range(num_subcarriers) if subcarriers is None else subcarriers, "subcarriers"
        )
        _check_count("subcarriers", len(indices), num_subcarriers, "subcarrier")
        spacing = checks.positive_float(subcarrier_spacing, "subcarrier_spacing")
        vars(self).update(fields, array=array, subcarrier_spacing=spacing, subcarriers=indices)

    @classmethod
    def from_grid(
        cls,
        received: ArrayLike,
        pilots: ArrayLike,
        positions: ArrayLike | None = None,
        interferer_pilots: ArrayLike | None = None,
        *,
        array: AntennaArray,
        subcarrier_spacing: float,
        subcarriers: ArrayLike | None = None,
        symbol_times: ArrayLike | None = None,
        channels: ArrayLike | None = None,
    ) -> Recording:
        """Record resource grids: received = sum over ports of pilots * channel + interference + noise.

        The attributes keep the shapes below. Each port of each slot counts as a slot of its own cell.

        Args:
            received: [slot, symbol, subcarrier, antenna], after the FFT.
            pilots: [slot, port, symbol, subcarrier], without the slot axis when every slot has the same.
                Zero where a port sends no pilot. An element on which no port has one may hold data.
            positions: [slot, port, 2 or 3] metres. None, or NaN for a port, means unknown.
            interferer_pilots: [slot, interferer, symbol, subcarrier], likewise, or None when unknown.
            array: the receiving panel.
            subcarrier_spacing: hertz between the subcarriers n and n + 1.
            subcarriers: [subcarrier] indices of the grid's subcarriers, 0 to N - 1 by default.
            symbol_times: [symbol] seconds. By default consecutive symbols with the normal cyclic prefix.
            channels: [slot, port, symbol, subcarrier, antenna] true channels. Only used for scoring.
        """
        if symbol_times is None:
            shape = checks.as_array(received, "received").shape
            spacing = checks.positive_float(subcarrier_spacing, "subcarrier_spacing")
            num_symbols = min(shape[1], limits.MAX_SYMBOLS) if len(shape) == 4 else 0
            symbol_times = resource_grid.consecutive_symbol_times(num_symbols, spacing)
        return cls(
            received,
            pilots,
            positions,
            interferer_pilots,
            array=array,
            subcarrier_spacing=subcarrier_spacing,
            subcarriers=subcarriers,
            channels=channels,
            symbol_times=symbol_times,
        )

    @property
    def is_grid(self) -> bool:
        """Whether the arrays have the symbol and port axes of `from_grid`."""
        return self.symbol_times is not None

    @property
    def num_ports(self) -> int:
        """Length of a grid's port axis. One otherwise."""
        return self.pilots.shape[1] if self.is_grid else 1

    @property
    def num_slots(self) -> int:
        """Length of the slot axis."""
        return len(self.received)

    def select(self, slots: ArrayLike | slice) -> Recording:
        """Return the slots that an index, a vector of indices, a mask or a slice picks."""
        chosen = slots if isinstance(slots, slice) else as_slot_indices(slots, self.num_slots)
        present = {name: value for name in _PER_SLOT if (value := getattr(self, name)) is not None}
        return replace(self, **{name: value[chosen] for name, value in present.items()})

    @staticmethod
    def concatenate(recordings: Iterable[Recording]) -> Recording:
        """Join recordings of one array and one pilot pattern along the slot axis.

        Interferers that a part does not list get zero pilots there. The true channels are kept only if
        every part has them.
        """
        parts = list(recordings)
        if not parts:
            raise InputError("recordings: expected at least one recording, got none")
        first = parts[0]
        for part in parts:
            checks.check_type(part, "recordings", Recording)
            for name in (
                "array",
                "subcarrier_spacing",
                "subcarriers",
                "is_grid",
                "num_ports",
                "symbol_times",
            ):
                expected, got = getattr(first, name), getattr(part, name)
                if not np.array_equal(expected, got):
                    both = " and ".join(_brief(setting) for setting in (expected, got))
                    raise InputError(f"recordings: expected the same {name} in all, got {both}")
        if len(parts) == 1:
            return first
        num_slots = sum(part.num_slots for part in parts)
        num_symbols = num_slots * (first.received.shape[1] if first.is_grid else 1)
        limits.check_signal_size(num_symbols, len(first.subcarriers), first.array.num_antennas, "recordings")
        truths = [part.channels for part in parts if part.channels is not None]
        return replace(
            first,
            received=np.concatenate([part.received for part in parts]),
            pilots=np.concatenate([part.pilots for part in parts]),
            positions=np.concatenate([part.positions for part in parts]),
            interferer_pilots=_join_interferer_pilots(parts),
            channels=np.concatenate(truths) if len(truths) == len(parts) else None,
        )

    def __repr__(self) -> str:
        listed = 0 if self.interferer_pilots is None else self.interferer_pilots.shape[1]
        grid = f" of {self.num_ports} ports on {self.received.shape[1]} symbols" if self.is_grid else ""
        return (
            f"<Recording: {self.num_slots} slots{grid}, {len(self.subcarriers)} subcarriers, "
            f"{self.array}, {listed} listed interferers>"
        )


def check_plain(recording: Recording, user: str, *, divides: bool = False) -> None:
    """Refuse resource grids for a method that takes none, and zero pilots for one that divides by them."""
    if recording.is_grid:
        raise InputError(f"recording: expected one port on one symbol for {user}, got resource grids")
    if divides and not recording.pilots.all():
        raise InputError(
            f"pilots: expected non-zero values, since {user} divides by them, got a zero; "
            "pass only the subcarriers that carry a pilot, and list them in subcarriers"
        )


def as_signal(value: object, name: str, array: AntennaArray) -> ComplexArray:
    """Return a finite [slot, subcarrier, antenna] signal of `array`, adding the axis of a single slot."""
    given = checks.as_array(value, name)
    if given.ndim not in (2, 3):
        raise InputError(f"{name}: expected shape [slot, subcarrier, antenna], got {given.shape}")
    signal = given if given.ndim == 3 else given[np.newaxis]
    num_slots, num_subcarriers, num_antennas = signal.shape
    if num_slots == 0 or num_subcarriers == 0:
        missing = "slots" if num_slots == 0 else "subcarriers"
        raise InputError(
            f"{name}: expected at least one slot and subcarrier, got no {missing}: {given.shape}"
        )
    limits.check_signal_size(num_slots, num_subcarriers, num_antennas, name)
    if num_antennas != array.num_antennas:
        raise InputError(
            f"{name}: expected shape [slot, subcarrier, antenna] with {array.num_antennas} antennas "
            f"for an array of {array}, got {given.shape}"
        )
    return checks.as_complex_array(signal, name)


def as_slot_indices(slots: ArrayLike | slice, num_slots: int) -> IntArray:
    """Return the non-negative indices that an index, a vector of indices, a mask or a slice picks."""
    if isinstance(slots, slice):
        return np.arange(*slots.indices(num_slots), dtype=np.int64)
    chosen = np.atleast_1d(np.asarray(slots))
    if chosen.dtype == bool and chosen.shape == (num_slots,):
        return np.flatnonzero(chosen)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise InputError(
            f"slots: expected integer indices or a mask of {num_slots}, got {chosen.dtype} {chosen.shape}"
        )
    outside = chosen[(chosen < -num_slots) | (chosen >= num_slots)]
    if outside.size:
        raise InputError(f"slots: expected indices below {num_slots}, got {outside[0]}")
    return chosen.astype(np.int64) % num_slots


def _slot_fields(
    received: object,
    pilots: object,
    positions: object,
    interferer_pilots: object,
    channels: object,
    array: AntennaArray,
) -> dict[str, Any]:
    signal = as_signal(received, "received", array)
    num_slots, num_subcarriers, _ = signal.shape
    points = np.full((num_slots, 2), np.nan)
    if positions is not None:
        points = checks.as_positions(positions, "positions", optional=True)
    _check_count("positions", len(points), num_slots, "slot")
    truth = None if channels is None else as_signal(channels, "channels", array)
    if truth is not None and truth.shape != signal.shape:
        raise InputError(f"channels: expected the shape of received, {signal.shape}, got {truth.shape}")
    return {
        "received": signal,
        "pilots": _as_pilots(pilots, num_slots, num_subcarriers),
        "positions": points,
        "interferer_pilots": _as_interferer_pilots(interferer_pilots, num_slots, num_subcarriers),
        "channels": truth,
        "symbol_times": None,
    }


def _grid_fields(
    received: object,
    pilots: object,
    positions: object,
    interferer_pilots: object,
    channels: object,
    array: AntennaArray,
    symbol_times: object,
) -> dict[str, Any]:
    signal = resource_grid.as_grid_signal(received, "received", array)
    sent = resource_grid.as_grid_pilots(pilots, "pilots", signal.shape)
    num_slots, num_ports, num_symbols, _ = sent.shape
    listed = None
    if interferer_pilots is not None:
        listed = resource_grid.as_grid_pilots(
            interferer_pilots, "interferer_pilots", signal.shape, "interferer"
        )
    return {
        "received": signal,
        "pilots": sent,
        "positions": resource_grid.as_port_positions(positions, num_slots, num_ports),
        "interferer_pilots": listed if listed is not None and listed.size else None,
        "channels": None
        if channels is None
        else resource_grid.as_port_channels(channels, signal.shape, num_ports),
        "symbol_times": resource_grid.as_symbol_times(symbol_times, num_symbols),
    }


def _brief(setting: object) -> str:
    return np.array2string(setting, threshold=6) if isinstance(setting, np.ndarray) else repr(setting)


def _check_count(name: str, count: int, expected: int, axis: str) -> None:
    if count != expected:
        raise InputError(f"{name}: expected one for each {axis} of received, {expected} in all, got {count}")


def _as_pilots(value: object, num_slots: int, num_subcarriers: int) -> ComplexArray:
    pilots, shape = checks.as_complex_array(value, "pilots"), (num_slots, num_subcarriers)
    if pilots.shape not in (shape, shape[1:]):
        raise InputError(
            f"pilots: expected shape [slot, subcarrier] = {shape} or [subcarrier] = {shape[1:]} "
            f"to match received, got {pilots.shape}"
        )
    return pilots if pilots.ndim == 2 else np.broadcast_to(pilots, shape)


def _as_interferer_pilots(value: object, num_slots: int, num_subcarriers: int) -> ComplexArray | None:
    if value is None:
        return None
    name = "interferer_pilots"
    pilots = checks.as_complex_array(value, name)
    per_slot = pilots.ndim == 3 and len(pilots) == num_slots
    if not (pilots.ndim == 2 or per_slot) or pilots.shape[-1] != num_subcarriers:
        raise InputError(
            f"{name}: expected shape [slot, interferer, subcarrier] = ({num_slots}, K, {num_subcarriers}) "
            f"to match received, or the same without the slot axis, got {pilots.shape}"
        )
    limits.check_limit(pilots.shape[-2], limits.MAX_INTERFERERS, name, "interferers")
    if pilots.size == 0:
        return None
    return pilots if per_slot else np.broadcast_to(pilots, (num_slots, *pilots.shape))


def _join_interferer_pilots(parts: list[Recording]) -> ComplexArray | None:
    lists = [
        np.zeros((part.num_slots, 0, *part.received.shape[1:-1]), np.complex64)
        if part.interferer_pilots is None
        else part.interferer_pilots
        for part in parts
    ]
    most = max(pilots.shape[1] for pilots in lists)
    within_slot = [(0, 0)] * (lists[0].ndim - 2)
    padded = [np.pad(pilots, [(0, 0), (0, most - pilots.shape[1]), *within_slot]) for pilots in lists]
    return np.concatenate(padded) if most else None
