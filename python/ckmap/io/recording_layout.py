"""Name the axes of a recording's variables from their shapes: as plain slots, or as resource grids."""

import itertools
import warnings
from collections.abc import Container as Sizes
from collections.abc import Iterator
from typing import NamedTuple

from ckmap.io.axes import Order, SlotVariable, readings
from ckmap.io.containers import Variable
from ckmap.io.reading_options import AXES, GRID_AXES, IQ
from ckmap.io.recording_array import array_variables
from ckmap.io.recording_variables import RecordingVariables
from ckmap.model import AntennaArray, CkmapWarning, FileFormatError, InputError, limits

_ONE_INTERFERER = (
    "interferer_pilots has a row for each slot, and is read as one interferer. If each row is an interferer, "
    "give --axes interferer_pilots=interferer,subcarrier"
)


class Layout(NamedTuple):
    """The variables that have axes, by role. `positions` is among them only if one variable holds them."""

    variables: dict[str, SlotVariable]
    is_grid: bool


def find_layout(
    found: RecordingVariables, positions: Variable | None, orders: dict[str, Order], array: AntennaArray
) -> Layout:
    """Return the first reading of `received` that all other variables fit.

    The order of its axes is never guessed. Only an axis of length one, and one for I and Q, are found.
    """
    received, pilots = found.received, found.required("pilots")
    if received.size == 0:
        raise found.container.error("received is empty: there are no slots")
    kinds = [AXES, GRID_AXES] if max(len(received.shape), len(pilots.shape)) >= 4 else [AXES]
    if len(kinds) > 1 and found.optional("symbol_times"):
        kinds.reverse()
    errors = []
    for axes in kinds:
        for signal in _readings_of_received(found, orders, axes, array):
            try:
                matcher = _Matcher(found, orders, axes, signal)
                return Layout(matcher.match(pilots, positions), axes is GRID_AXES)
            except InputError as error:
                errors.append(error)
    description = next(iter(array_variables(array)))
    raise (
        errors[0]
        if errors
        else found.container.error(
            f"expected received to be [{', '.join(orders.get('received', AXES['received']))}] with "
            f"{array.num_antennas} antennas ({array}), got {received}. Check {description} and "
            "polarizations, or give the axis order with the axes option (--axes)"
        )
    )


def _readings_of_received(
    found: RecordingVariables, orders: dict[str, Order], axes: dict[str, Order], array: AntennaArray
) -> Iterator[SlotVariable]:
    received, wanted = found.received, axes["received"]
    order = orders.get("received", wanted)
    allowed: dict[str, Sizes[int]] = {axis: [1] for axis in order if axis not in wanted}
    allowed |= {"antenna": [array.num_antennas], IQ: [1, 2] if received.is_real else [1]}
    for _, names in readings(received.shape, [order] if IQ in order else [order, (*order, IQ)], allowed):
        yield SlotVariable(found.container, received, names, wanted)


class _Matcher:
    """Fits the other variables to one reading of `received`."""

    def __init__(
        self,
        found: RecordingVariables,
        orders: dict[str, Order],
        axes: dict[str, Order],
        received: SlotVariable,
    ) -> None:
        self._found, self._orders, self._axes, self._received = found, orders, axes, received
        self._sizes = {"symbol": 1} | dict(zip(axes["received"], received.shape, strict=True))

    def match(self, pilots: Variable, positions: Variable | None) -> dict[str, SlotVariable]:
        slots, symbols, band = (self._sizes[axis] for axis in ("slot", "symbol", "subcarrier"))
        limits.check_slot_size(band, self._sizes["antenna"], "received")
        limits.check_limit(slots, limits.MAX_SLOTS, "received", "slots")
        limits.check_limit(symbols, limits.MAX_SYMBOLS, "received", "symbols")
        if not self._received.streams:
            limits.check_signal_size(slots * symbols, band, self._sizes["antenna"], "received")

        matched, is_grid = {"received": self._received}, self._axes is GRID_AXES
        shared: dict[str, Sizes[int]] = {"slot": [slots, 1], "symbol": [symbols], "subcarrier": [band]}
        ports = 1
        if positions is not None:
            matched["positions"] = self._fit("positions", positions, slot=[slots], coordinate=[2, 3])
            ports = matched["positions"].shape[1] if is_grid else 1
        # One position may serve all ports, but then only pilots with all four axes tell ports from slots.
        is_told = ports == 1 and (len(pilots.shape) >= 4 or "pilots" in self._orders)
        try:
            matched["pilots"] = self._fit(
                "pilots", pilots, **shared, **({} if is_told else {"port": [ports]})
            )
        except FileFormatError:
            if positions is not None or not is_grid:
                raise
            matched["pilots"] = self._fit("pilots", pilots, **shared)  # the same ports in every slot
        ports = matched["pilots"].shape[1] if is_grid else 1
        limits.check_limit(ports, limits.MAX_PORTS, "pilots", "ports")

        truth = shared | {"slot": [slots], "port": [ports], "antenna": [self._sizes["antenna"]]}
        for role, sizes in (("interferer_pilots", shared), ("channels", truth)):
            if variable := self._found.optional(role):
                try:
                    matched[role] = self._fit(role, variable, **sizes)
                except FileFormatError:
                    if not self._found.is_stray(role, variable):
                        raise
        if listed := matched.get("interferer_pilots"):
            limits.check_limit(listed.shape[1], limits.MAX_INTERFERERS, "interferer_pilots", "interferers")
            is_bare = listed.variable.shape == (slots, band) and "interferer_pilots" not in self._orders
            if is_bare and 1 < slots <= limits.MAX_INTERFERERS:
                warnings.warn(f"{self._found.container.path}: {_ONE_INTERFERER}", CkmapWarning, stacklevel=1)
        return matched

    def _fit(self, role: str, variable: Variable, **allowed: Sizes[int]) -> SlotVariable:
        """Name the axes of a variable: as the options say, or as its shape beside received shows."""
        container, wanted = self._found.container, self._axes[role]
        if role in self._orders:
            orders = [self._orders[role]]
        elif role == "channels" and variable.shape == self._received.variable.shape:
            orders = [tuple(axis for axis in self._received.names if axis != IQ or variable.is_real)]
        else:
            orders = list(itertools.permutations(wanted))
        allowed |= {axis: [1] for axis in orders[0] if axis not in wanted}
        parts = [2] if variable.is_real and role != "positions" else []
        attempts = [(orders, [1]), ([order if IQ in order else (*order, IQ) for order in orders], parts)]
        if IQ in self._received.names:  # a file that splits one signal splits them all
            attempts.reverse()
        for candidates, iq_sizes in attempts:
            if fitting := list(readings(variable.shape, candidates, allowed | {IQ: iq_sizes})):
                break
        else:
            held = ", ".join(f"{self._sizes[axis]} {axis}s" for axis in self._axes["received"][:-1])
            raise container.error(
                f"expected {role} to be [{', '.join(orders[0])}] for the {held} of received, got {variable}. "
                "If the axes of received are in another order, give it with the axes option (--axes)"
            )
        (order, names), told = fitting[0], self._orders.get("received", ())
        signal_order = [axis for axis in told if axis in self._axes["received"]]
        is_standard = signal_order == sorted(signal_order, key=self._axes["received"].index)
        if len(fitting) > 1 and len(orders) > 1 and not (is_standard and order[: len(wanted)] == wanted):
            choices = " or ".join(f"--axes {role}={','.join(names)}" for _, names in fitting)
            raise container.error(f"the axes of {role} are ambiguous. Choose with {choices}")
        return SlotVariable(container, variable, names, wanted)
