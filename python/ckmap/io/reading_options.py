"""How to read a recording whose file differs from ckmap's own."""

import os
from collections.abc import Mapping, Sequence
from typing import TypedDict

from numpy.typing import ArrayLike

from ckmap.model import InputError
from ckmap.model.checks import one_of

# The variables that have axes, each in its default order.
AXES: dict[str, tuple[str, ...]] = {
    "received": ("slot", "subcarrier", "antenna"),
    "pilots": ("slot", "subcarrier"),
    "positions": ("slot", "coordinate"),
    "interferer_pilots": ("slot", "interferer", "subcarrier"),
    "channels": ("slot", "subcarrier", "antenna"),
}
GRID_AXES: dict[str, tuple[str, ...]] = {
    "received": ("slot", "symbol", "subcarrier", "antenna"),
    "pilots": ("slot", "port", "symbol", "subcarrier"),
    "positions": ("slot", "port", "coordinate"),
    "interferer_pilots": ("slot", "interferer", "symbol", "subcarrier"),
    "channels": ("slot", "port", "symbol", "subcarrier", "antenna"),
}
IQ = "iq"  # a further axis of a real array, which holds the real and the imaginary part
SETTINGS = (
    "array_shape",
    "element_positions",
    "unknown_array",
    "polarizations",
    "element_spacing",
    "subcarrier_spacing",
    "subcarriers",
    "symbol_times",
)
DEGREES = ("latitude", "longitude")

AxisOrder = str | Sequence[str]


class ReadingOptions(TypedDict, total=False):
    """The keyword arguments of `load_recording`, which documents them."""

    variables: Mapping[str, str | None] | None
    axes: AxisOrder | Mapping[str, AxisOrder] | None
    array_shape: ArrayLike | None
    element_positions: ArrayLike | os.PathLike[str] | None
    unknown_array: int | None
    polarizations: int | None
    element_spacing: ArrayLike | None
    subcarrier_spacing: float | None
    subcarriers: ArrayLike | None
    symbol_times: ArrayLike | None
    positions: str | os.PathLike[str] | None
    origin: ArrayLike | None


def check_options(options: ReadingOptions) -> None:
    """Refuse unknown options and unknown variables, so that a misspelling is not silently ignored."""
    for option in options:
        one_of(option, "option", tuple(ReadingOptions.__annotations__))
    variables = options.get("variables") or {}
    if not isinstance(variables, Mapping) or not all(isinstance(v, str | None) for v in variables.values()):
        raise InputError(f"variables: expected names such as {{'received': 'rxGrid'}}, got {variables!r}")
    for name in variables:
        one_of(name, "variables", (*AXES, *SETTINGS, *DEGREES))
    if not isinstance(table := options.get("positions"), str | os.PathLike | None):
        raise InputError(f"positions: expected the name of a CSV file, got {type(table).__name__}")


def axis_orders(options: ReadingOptions) -> dict[str, tuple[str, ...]]:
    """Return the checked axis order of each variable for which the options give one."""
    axes = options.get("axes") or {}
    orders = {}
    for name, order in (axes if isinstance(axes, Mapping) else {"received": axes}).items():
        valid = GRID_AXES[one_of(name, "axes", tuple(AXES))] + (() if name == "positions" else (IQ,))
        words = order.replace(",", " ").split() if isinstance(order, str) else order
        orders[name] = tuple(str(word).lower().removesuffix("s") for word in words)
        if len(set(orders[name]) & set(valid)) != len(orders[name]):
            further = ", ".join(axis for axis in valid if axis not in AXES[name])
            raise InputError(
                f"axes: expected an order of {','.join(AXES[name])} for {name} "
                f"(and of {further} if it has them), got {order!r}"
            )
    return orders
