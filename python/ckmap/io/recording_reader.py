"""Open a recording file, check it from its headers, and read the slots that are asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Container as Sizes
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.io.axes import Order, SlotVariable, every_order, fitting_orders
from ckmap.io.containers import Container, PathLike, Variable, open_container
from ckmap.io.reading_options import AXES, ReadingOptions, axis_orders, check_options
from ckmap.model import AntennaArray, FileFormatError, InputError, Recording, checks, limits
from ckmap.model.recording import as_slot_indices


@contextlib.contextmanager
def open_recording(path: PathLike, **options: Unpack[ReadingOptions]) -> Iterator[RecordingReader]:
    """Open a recording without reading its signals. The options are those of `load_recording`."""
    check_options(options)
    with open_container(path) as container:
        with naming_file(container.path):
            reader = RecordingReader(container, options)
        yield reader


class RecordingReader:
    """An open recording file, for one thread at a time.

    Attributes:
        path, num_slots, array, subcarrier_spacing, subcarriers: known from the start.
        num_interferers: how many the file lists.
        has_channels: whether it holds the true channels.
        streams: whether `read` loads only the chosen slots (HDF5 and MATLAB 7.3). In the other formats
            the first call loads the whole file, and the reader keeps it.
    """

    def __init__(self, container: Container, options: ReadingOptions) -> None:
        self._container, self._options, self._orders = container, options, axis_orders(options)
        self.path = container.path
        received, pilots, positions = (self._required(name) for name in ("received", "pilots", "positions"))
        self.array = self._array()
        (spacing,) = self._setting("subcarrier_spacing", (1,))
        self.subcarrier_spacing = checks.positive_float(spacing, "subcarrier_spacing")

        order = self._received_order(received, single_slot=positions.size in (2, 3))
        self._signals = {"received": SlotVariable(container, received, "received", order)}
        self.streams = self._signals["received"].streams
        self.num_slots, num_subcarriers, num_antennas = self._signals["received"].shape
        limits.check_slot_size(num_subcarriers, num_antennas, "received")
        limits.check_limit(self.num_slots, limits.MAX_SLOTS, "received", "slots")
        if not self.streams:
            limits.check_signal_size(self.num_slots, num_subcarriers, num_antennas, "received")

        slots, shared, band = [self.num_slots], [self.num_slots, 1], [num_subcarriers]
        self._positions = self._matched("positions", positions, slot=slots, coordinate=[2, 3])
        self._signals["pilots"] = self._matched("pilots", pilots, slot=shared, subcarrier=band)
        indices = self._setting("subcarriers", (num_subcarriers,), default=np.arange(num_subcarriers))
        self.subcarriers = checks.as_subcarriers(indices, "subcarriers")

        self.num_interferers = 0
        if listed := self._optional("interferer_pilots"):
            matched = self._matched("interferer_pilots", listed, slot=shared, subcarrier=band)
            self._signals["interferer_pilots"], self.num_interferers = matched, matched.shape[1]
            limits.check_limit(
                self.num_interferers, limits.MAX_INTERFERERS, "interferer_pilots", "interferers"
            )
        if truth := self._optional("channels"):
            if truth.shape == received.shape:
                self._orders.setdefault("channels", order)
            sizes = {"slot": slots, "subcarrier": band, "antenna": [num_antennas]}
            self._signals["channels"] = self._matched("channels", truth, **sizes)
        self.has_channels = "channels" in self._signals

    @cached_property
    def positions(self) -> checks.FloatArray:
        """[slot, 2] metres, read on first use."""
        with naming_file(self.path):
            return checks.as_positions(self._positions.read_all(), "positions")

    def read(self, slots: ArrayLike | slice = slice(None), *, channels: bool = True) -> Recording:
        """Return the slots that indices, a mask or a slice pick. `channels=False` skips the truth."""
        with naming_file(self.path):
            if isinstance(slots, slice):  # refuse before the indices themselves take memory
                count = len(range(*slots.indices(self.num_slots)))
                limits.check_signal_size(count, len(self.subcarriers), self.array.num_antennas, "received")
            chosen = as_slot_indices(slots, self.num_slots)
            if not len(chosen):
                raise InputError("slots: expected at least one slot, got no slots")
            wanted = [name for name in self._signals if channels or name != "channels"]
            return Recording(
                **{name: self._signals[name].read(chosen) for name in wanted},
                positions=self.positions[chosen],
                array=self.array,
                subcarrier_spacing=self.subcarrier_spacing,
                subcarriers=self.subcarriers,
            )

    def _optional(self, name: str) -> Variable | None:
        """The variable that plays a role, unless it is absent, switched off, or MATLAB's empty []."""
        renamed = self._options.get("variables") or {}
        stored_name = renamed.get(name, name)
        if not stored_name:
            return None
        variable = self._container.find(stored_name, prefer_exact=name in renamed)
        if variable is None and name in renamed:
            raise self._container.error(f"there is no variable {stored_name!r} to read {name} from")
        return variable if variable and (variable.size or name == "received") else None

    def _required(self, name: str) -> Variable:
        variable = self._optional(name)
        if variable is None:
            remedy = f"Name its variable with the variables option (--variable {name}=NAME)"
            if name not in AXES:
                remedy += f", or supply it with the {name} option (--{name.replace('_', '-')})"
            raise self._container.error(f"{name} is missing. {remedy}")
        return variable

    def _setting(self, name: str, counts: tuple[int, ...], default: ArrayLike | None = None) -> NDArray[Any]:
        """A setting as a vector: from the options, else the file, else the default."""
        expected = f"{' or '.join(map(str, counts))} value(s)"
        if (option := self._options.get(name)) is not None:
            values = checks.as_array(option, name)
            if values.size not in counts:
                raise InputError(f"{name}: expected {expected}, got {values.size}")
            return values.ravel()
        variable = self._required(name) if default is None else self._optional(name)
        if variable is None:
            return np.asarray(default).ravel()
        if variable.size not in counts or variable.size != max(variable.shape, default=1):
            raise self._container.error(f"expected {expected} in {name}, got {variable}")
        return self._container.read(variable).ravel()

    def _array(self) -> AntennaArray:
        columns, rows = self._setting("array_shape", (2,)).tolist()
        (polarizations,) = self._setting("polarizations", (1,), default=1).tolist()
        spacings = self._setting("element_spacing", (1, 2), default=0.5).tolist()
        return AntennaArray(columns, rows, polarizations, spacings[0], spacings[-1])

    def _received_order(self, received: Variable, single_slot: bool) -> Order:
        """The axis order of received. It is never guessed, since the other variables are matched to it."""
        if received.size == 0:
            raise self._container.error("received is empty: there are no slots")
        orders = [self._orders.get("received", AXES["received"])]
        if single_slot and len(received.shape) == 2 and "received" not in self._orders:
            orders.insert(0, ("subcarrier", "antenna"))
        allowed = {"antenna": [self.array.num_antennas]}
        if fitting := fitting_orders(received.shape, orders, allowed):
            return fitting[0]
        raise self._container.error(
            f"expected received to be [{', '.join(orders[-1])}] with {self.array.num_antennas} antennas "
            f"({self.array}), got {received}. Check array_shape and polarizations, "
            "or give the axis order with the axes option (--axes)"
        )

    def _matched(self, name: str, variable: Variable, **allowed: Sizes[int]) -> SlotVariable:
        """Name the axes of a variable: as the options say, or as its shape beside received shows."""
        orders = [self._orders[name]] if name in self._orders else every_order(name)
        fitting = fitting_orders(variable.shape, orders, allowed)
        if not fitting:
            num_slots, num_subcarriers, _ = self._signals["received"].shape
            raise self._container.error(
                f"expected {name} to be [{', '.join(orders[0])}] for the {num_slots} slots and "
                f"{num_subcarriers} subcarriers of received, got {variable}. "
                "If the axes of received are in another order, give it with the axes option (--axes)"
            )
        standard = self._orders.get("received", AXES["received"]) == AXES["received"]
        if len(fitting) > 1 and not (standard and fitting[0] == AXES[name]):
            choices = " or ".join(f"--axes {name}={','.join(order)}" for order in fitting)
            raise self._container.error(f"the axes of {name} are ambiguous. Choose with {choices}")
        return SlotVariable(self._container, variable, name, fitting[0])


@contextlib.contextmanager
def naming_file(path: str) -> Iterator[None]:
    """Put the file's name in front of a complaint about its values."""
    try:
        yield
    except InputError as error:
        if isinstance(error, FileFormatError) or str(error).startswith(path):
            raise
        raise InputError(f"{path}: {error}") from None
