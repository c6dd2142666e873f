"""What `ckmap inspect` says about a map's radio."""

from collections.abc import Iterator

import numpy as np

from ckmap.construction.calibration.wiring import named_orders
from ckmap.model import MapData
from ckmap.model.chains import ChainFigures
from ckmap.model.checks import IntArray

_MOST_NAMED = 12


def radio_lines(channel_map: MapData) -> Iterator[str]:
    """Yield the lines of the summary."""
    calibration, learns = channel_map.calibration, channel_map.self_calibrating
    if calibration is None:
        yield "calibration  none: the array counts as ideal" + (
            "" if learns else ", and self-calibration is off"
        )
        return
    chains = ChainFigures.of(calibration, channel_map.subcarriers, channel_map.subcarrier_spacing)
    yield "calibration  " + (
        "learned, so angles and delays are relative" if learns else "given, and kept in updates"
    )
    yield (
        f"chains       gains {chains.gains_db.min():+.1f} to {chains.gains_db.max():+.1f} dB, "
        f"phases {chains.phases_degrees.min():+.0f} to {chains.phases_degrees.max():+.0f} degrees, "
        f"delays {1e9 * chains.delays.min():+.1f} to {1e9 * chains.delays.max():+.1f} ns"
    )
    if calibration.ripple is not None:
        yield f"ripple       {np.ptp(chains.ripple_db):.1f} dB from peak to peak"
    if calibration.eigenbeams is not None:
        yield "wiring       plane waves fit poorly, so paths lie in eigenbeams, and their angles mean nothing"
    if calibration.antenna_order is not None:
        yield f"wiring       {_wiring(calibration.antenna_order, channel_map)}"
    odd = [f"antenna {antenna} ({', '.join(faults)})" for antenna, faults in chains.odd().items()]
    yield f"odd chains   {_listed(odd) or 'none'}"


def _wiring(order: IntArray, channel_map: MapData) -> str:
    for name, usual in named_orders(channel_map.array).items():
        if np.array_equal(order, usual):
            return f"the antennas are ordered {name}, last fastest"
    moved = np.flatnonzero(order != np.arange(len(order)))
    return _listed([f"antenna {antenna} is element {order[antenna]}" for antenna in moved]) or "in order"


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - _MOST_NAMED} more"] if len(items) > _MOST_NAMED else []
    return "; ".join(items[:_MOST_NAMED] + more)
