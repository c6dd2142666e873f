"""Convert between other tools' array layouts and ckmap's [slot, subcarrier, antenna].

Each function only rearranges values, and returns a new NumPy array. With the base station's panel facing
+x, azimuth then counts towards +y and elevation towards +z, as in all three tools.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ckmap.io.containers.complex_parts import join_parts
from ckmap.model import AntennaArray, InputError, checks
from ckmap.model.checks import ComplexArray, IntArray
from ckmap.model.recording import as_signal

Side = Literal["rx", "tx"]

_OURS = ("slot", "subcarrier", "antenna")
_SIONNA_RECEIVED = ("slot", "receiver", "antenna", "symbol", "subcarrier")


def from_sionna(
    grid: ArrayLike,
    array: AntennaArray,
    *,
    base_station: Side = "rx",
    receiver: int | None = None,
    transmitter: int | None = None,
    user_antenna: int | None = None,
    symbol: int | None = None,
    panels: tuple[int, int] = (1, 1),
) -> ComplexArray:
    """Return a Sionna channel or received grid as [slot, subcarrier, antenna], one slot for each batch entry.

    Args:
        grid: a channel [batch, rx, rx_ant, tx, tx_ant, symbol, subcarrier], or a received grid
            [batch, rx, rx_ant, symbol, subcarrier]. Or what Sionna RT's `Paths.cfr` returns, which has no
            batch axis: one array, or a (real, imaginary) pair. Or a list of those, one for each slot.
        array: the base station's array, all of its panels together.
        base_station: its end of the link. "tx" takes a downlink channel by reciprocity.
        receiver, transmitter, user_antenna, symbol: the index to take from each of the other axes.
            Needed where the axis is longer than one.
        panels: (columns, rows) of the panels in a `PanelArray`, its `num_cols` and `num_rows`. Sionna
            numbers the elements panel by panel. The panels must continue each other's element spacing.
    """
    axes = _sionna_axes(base_station)
    values = _joined(grid)
    if values.ndim == len(axes) - 1:
        values = values[np.newaxis]
    if values.ndim == len(_SIONNA_RECEIVED) and base_station == "rx":
        axes = _SIONNA_RECEIVED
    picks = {"receiver": receiver, "transmitter": transmitter, "user_antenna": user_antenna, "symbol": symbol}
    return _to_ours(values, axes, picks, _sionna_order(array, panels))


def to_sionna(
    signal: ArrayLike,
    array: AntennaArray,
    *,
    base_station: Side = "rx",
    received: bool = False,
    panels: tuple[int, int] = (1, 1),
) -> ComplexArray:
    """Return [slot, subcarrier, antenna] as a Sionna channel of 7 axes, or as a `received` grid of 5."""
    axes = _SIONNA_RECEIVED if received else _sionna_axes(base_station)
    return _to_theirs(signal, array, axes, _sionna_order(array, panels))


def from_quadriga(
    grid: ArrayLike, array: AntennaArray, *, base_station: Side = "rx", user_antenna: int | None = None
) -> ComplexArray:
    """Return a QuaDRiGa frequency response as [slot, subcarrier, antenna], one slot for each snapshot.

    Args:
        grid: [rx, tx, subcarrier, snapshot]. A single snapshot may lack its axis, as in MATLAB.
        array: the base station's panel.
        base_station: its end of the link. "tx" takes a downlink channel by reciprocity.
        user_antenna: the index to take at the other end. Needed if there are several.
    """
    values = _joined(grid)
    values = values[..., np.newaxis] if values.ndim == 3 else values
    axes = (*_link_ends(base_station), "subcarrier", "slot")
    return _to_ours(values, axes, {"user_antenna": user_antenna}, _quadriga_order(array))


def to_quadriga(signal: ArrayLike, array: AntennaArray, *, base_station: Side = "rx") -> ComplexArray:
    """Return [slot, subcarrier, antenna] as QuaDRiGa's [rx, tx, subcarrier, snapshot]."""
    return _to_theirs(
        signal, array, (*_link_ends(base_station), "subcarrier", "slot"), _quadriga_order(array)
    )


def from_deepmimo(
    grid: ArrayLike, array: AntennaArray, *, base_station: Side = "tx", user_antenna: int | None = None
) -> ComplexArray:
    """Return DeepMIMO channels as [slot, subcarrier, antenna], one slot for each user.

    Args:
        grid: [user, rx, tx, subcarrier].
        array: the base station's panel. DeepMIMO's `bs_antenna.shape` is (columns, rows).
        base_station: its end of the link. DeepMIMO's scenarios are downlinks, taken by reciprocity.
        user_antenna: the index to take at the other end. Needed if there are several.
    """
    axes = ("slot", *_link_ends(base_station), "subcarrier")
    values = _joined(grid)
    return _to_ours(values, axes, {"user_antenna": user_antenna}, _deepmimo_order(array))


def to_deepmimo(signal: ArrayLike, array: AntennaArray, *, base_station: Side = "tx") -> ComplexArray:
    """Return [slot, subcarrier, antenna] as DeepMIMO's [user, rx, tx, subcarrier]."""
    return _to_theirs(
        signal, array, ("slot", *_link_ends(base_station), "subcarrier"), _deepmimo_order(array)
    )


def _elements(array: AntennaArray) -> IntArray:
    """Our antenna indices, as [polarization, column, row]."""
    checks.check_type(array, "array", AntennaArray)
    return np.arange(array.num_antennas).reshape(array.polarizations, array.columns, array.rows)


def _sionna_order(array: AntennaArray, panels: tuple[int, int]) -> IntArray:
    """Our index of each of its elements: our order within a panel, then panels downwards, then sideways."""
    elements = _elements(array)
    counts = [checks.positive_int(count, "panels") for count in np.ravel(panels)]
    if len(counts) != 2 or array.columns % counts[0] or array.rows % counts[1]:
        raise InputError(f"panels: expected (columns, rows) that divide an array of {array}, got {panels}")
    columns, rows = counts
    by_panel = elements.reshape(array.polarizations, columns, array.columns // columns, rows, -1)
    return by_panel.transpose(1, 3, 0, 2, 4).ravel()


def _joined(grid: object) -> ComplexArray:
    """Return complex values, from those or from a (real, imaginary) pair or a list of pairs."""
    if isinstance(grid, list | tuple) and grid and all(isinstance(item, tuple) for item in grid):
        return checks.as_complex_array([_joined(item) for item in grid], "grid")
    if isinstance(grid, tuple) and len(grid) == 2:
        real, imaginary = (checks.as_array(part, "grid") for part in grid)
        if real.shape == imaginary.shape and "c" not in (real.dtype.kind, imaginary.dtype.kind):
            return checks.as_complex_array(join_parts(real, imaginary), "grid")
    values = checks.as_array(grid, "grid")
    # Only Sionna has this many axes. Its pair may have become an array, or one of many in an array.
    if values.dtype.kind != "c" and values.ndim == 8 and values.shape[1] == 2 != len(values):
        values = values.swapaxes(0, 1)
    if values.dtype.kind != "c" and values.ndim >= 7 and len(values) == 2:
        values = join_parts(*values)
    return checks.as_complex_array(values, "grid")


def _quadriga_order(array: AntennaArray) -> IntArray:
    """Our index of each of its elements: polarization fastest, then row from the bottom, then column."""
    return _elements(array)[:, :, ::-1].transpose(1, 2, 0).ravel()


def _deepmimo_order(array: AntennaArray) -> IntArray:
    """Our index of each of its elements: column fastest, then row from the bottom.

    DeepMIMO has no polarization axis. Two sets of channels may be joined along the antenna axis.
    """
    return _elements(array)[:, :, ::-1].transpose(0, 2, 1).ravel()


def _link_ends(base_station: Side) -> tuple[str, str]:
    """What the receiver's and the transmitter's antenna axes are to us."""
    uplink = checks.one_of(base_station, "base_station", ("rx", "tx")) == "rx"
    return ("antenna", "user_antenna") if uplink else ("user_antenna", "antenna")


def _sionna_axes(base_station: Side) -> tuple[str, ...]:
    rx_antenna, tx_antenna = _link_ends(base_station)
    return ("slot", "receiver", rx_antenna, "transmitter", tx_antenna, "symbol", "subcarrier")


def _to_ours(
    values: ComplexArray, axes: tuple[str, ...], picks: dict[str, int | None], order: IntArray
) -> ComplexArray:
    if values.ndim != len(axes) or values.shape[axes.index("antenna")] != len(order):
        raise InputError(
            f"grid: expected axes [{', '.join(axes)}] with {len(order)} antennas, got shape {values.shape}. "
            "Check array and base_station"
        )
    sizes = dict(zip(axes, values.shape, strict=True))
    chosen = {}
    for axis, pick in picks.items():
        size = sizes.get(axis, 1)
        if pick is None and size != 1:
            raise InputError(f"{axis}: expected an index, since the grid has {size} of them, got None")
        chosen[axis] = checks.bounded_int(0 if pick is None else pick, axis, 0, size - 1)
    kept = [axis for axis in axes if axis in _OURS]
    selected = values[tuple(chosen.get(axis, slice(None)) for axis in axes)]
    return selected.transpose([kept.index(axis) for axis in _OURS]).take(np.argsort(order), axis=2)


def _to_theirs(
    signal: ArrayLike, array: AntennaArray, axes: tuple[str, ...], order: IntArray
) -> ComplexArray:
    values = as_signal(signal, "signal", array).take(order, axis=2)
    arranged = values.transpose([_OURS.index(axis) for axis in axes if axis in _OURS])
    singletons = [position for position, axis in enumerate(axes) if axis not in _OURS]
    return np.ascontiguousarray(np.expand_dims(arranged, singletons))
