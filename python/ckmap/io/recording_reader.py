"""Open a recording file, check it from its headers, and read the slots that are asked for."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.io.containers import Container, PathLike, open_container
from ckmap.io.reading_options import ReadingOptions, axis_orders, check_options
from ckmap.io.recording_array import read_array
from ckmap.io.recording_layout import find_layout
from ckmap.io.recording_positions import Track, positions_variable, read_track
from ckmap.io.recording_variables import RecordingVariables
from ckmap.io.slot_notes import SlotNotes
from ckmap.model import CkmapWarning, FileFormatError, InputError, Recording, checks, limits, plausibility
from ckmap.model.checks import FloatArray, IntArray
from ckmap.model.recording import as_slot_indices
from ckmap.model.resource_grid import as_symbol_times, consecutive_symbol_times

_NEEDED = ("received", "pilots", "positions")  # a slot is lost with these. Zeros in the others may be meant.


@contextlib.contextmanager
def open_recording(path: PathLike, **options: Unpack[ReadingOptions]) -> Iterator[RecordingReader]:
    """Open a recording without reading its signals. The options are those of `load_recording`."""
    check_options(options)
    with open_container(path) as container:
        with naming_file(container.path):
            reader = RecordingReader(container, options, SlotNotes())
        yield reader


class RecordingReader:
    """An open recording file, for one thread at a time.

    Attributes:
        path, num_slots, array, subcarrier_spacing, subcarriers: known from the start.
        symbol_times, num_ports: of resource grids. None and 1 for plain slots.
        has_channels: whether it holds the true channels.
        streams: whether `read` loads only the chosen slots (HDF5 and MATLAB 7.3). In the other formats
            the first call loads the whole file, and the reader keeps it.
        origin: what latitude and longitude are projected about.
        notes: the slots that were found wanting so far.
    """

    def __init__(self, container: Container, options: ReadingOptions, notes: SlotNotes) -> None:
        self.path, self._options, self.notes = container.path, options, notes
        self._found = found = RecordingVariables(container, options)
        self.array = read_array(found, options)
        (spacing,) = found.setting("subcarrier_spacing", (1,))
        self.subcarrier_spacing = checks.positive_float(spacing, "subcarrier_spacing")
        self.origin = None if (origin := options.get("origin")) is None else checks.as_origin(origin)

        layout = find_layout(found, positions_variable(found, options), axis_orders(options), self.array)
        self._variables = layout.variables
        received = self._variables["received"]
        self.streams, self.has_channels = received.streams, "channels" in self._variables
        self.num_slots, num_subcarriers = received.shape[0], received.shape[-2]
        indices = found.setting("subcarriers", (num_subcarriers,), default=np.arange(num_subcarriers))
        self.subcarriers = checks.as_subcarriers(indices, "subcarriers")
        self.symbol_times, self.num_ports = None, 1
        if layout.is_grid:
            self.num_ports, num_symbols = self._variables["pilots"].shape[1:3]
            default = consecutive_symbol_times(num_symbols, self.subcarrier_spacing)
            times = found.setting("symbol_times", (num_symbols,), default)
            self.symbol_times = as_symbol_times(times, num_symbols)
        self._saw_signal = False

    def track(self) -> Track:
        """Read the positions as they are stored, and warn of what the file's headers suggest."""
        self._found.warn_of_dangling_links()
        plausibility.warn_if_kilohertz(self.subcarrier_spacing, self.path)
        shape = (self.num_slots,) if self.symbol_times is None else (self.num_slots, self.num_ports)
        return read_track(self._found, self._variables.get("positions"), self._options, shape)

    @cached_property
    def positions(self) -> FloatArray:
        """[slot, 2] or [slot, port, 2] metres, NaN where unknown. Read on first use."""
        return self.track().metres(self.origin)

    @cached_property
    def is_stored(self) -> NDArray[np.bool_]:
        """[slot] whether the file really holds it. The others are noted."""
        is_stored = np.ones(self.num_slots, bool)
        for role, variable in self._variables.items():
            if (gaps := variable.gaps()) is None:
                continue
            most, name = gaps.stored.max(), variable.variable.name
            if role in _NEEDED and not most:
                raise FileFormatError(f"{self.path}: {name} is damaged or empty: {gaps.cause}")
            if most < 1:
                text = f"{self.path}: {1 - most:.0%} of {name} reads as zeros in every slot: {gaps.cause}"
                warnings.warn(text, CkmapWarning, stacklevel=1)
            slots = np.flatnonzero((gaps.stored < most) & is_stored)
            self.notes.add(self.path, slots, f"no data in {name}: {gaps.cause}")
            is_stored[slots] = role not in _NEEDED
        return is_stored

    def note_missing_positions(self, verb: str) -> None:
        """Note the stored slots that lack a position, if others have one. In a grid, that of any port."""
        is_unknown = np.isnan(self.positions).reshape(self.num_slots, -1)
        if not is_unknown.all():
            cause = f"{verb} without a position, which is missing, not finite or far from the origin"
            self.notes.add(self.path, np.flatnonzero(is_unknown.any(axis=1) & self.is_stored), cause)

    def read(self, slots: ArrayLike | slice = slice(None), *, channels: bool = True) -> Recording:
        """Return the slots that indices, a mask or a slice pick. `channels=False` skips the truth."""
        with naming_file(self.path):
            if isinstance(slots, slice):  # refuse before the indices themselves take memory
                count = len(range(*slots.indices(self.num_slots)))
                limits.check_signal_size(count, len(self.subcarriers), self.array.num_antennas, "received")
            chosen = as_slot_indices(slots, self.num_slots)
            if not len(chosen):
                raise InputError("slots: expected at least one slot, got no slots")
            is_stored = self.is_stored[chosen]  # refuses a file without data before its zeros take memory
            return self._recording(chosen, self._signals(chosen, channels), is_stored)

    def read_sound(self, slots: IntArray, *, channels: bool = True) -> tuple[IntArray, Recording | None]:
        """Return the numbers and the recording of those `slots` that are sound, and note the others.

        A true channel that is not finite costs no slot, but reads as zeros.
        """
        if not len(slots := slots[self.is_stored[slots]]):
            return slots, None
        try:
            signals = self._signals(slots, channels)
        except FileFormatError as error:
            if not self.streams:
                raise
            if len(slots) == 1:
                self.notes.add(self.path, slots, f"skipped: {str(error).removeprefix(f'{self.path}: ')}")
                return slots[:0], None
            parts = [self.read_sound(slot, channels=channels) for slot in slots[:, np.newaxis]]
            sound = [recording for _, recording in parts if recording is not None]
            return np.concatenate([kept for kept, _ in parts]), Recording.concatenate(
                sound
            ) if sound else None
        is_sound = np.ones(len(slots), bool)
        for role, values in signals.items():
            is_finite = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
            verdict = "not scored" if role == "channels" else "skipped"
            self.notes.add(
                self.path, slots[is_sound & ~is_finite], f"{verdict} for NaN or infinity in {role}"
            )
            if role != "channels":
                is_sound &= is_finite
            elif not is_finite.all():
                signals[role] = np.where(is_finite, values.T, 0).T
        if self.symbol_times is None:  # a grid may well have no user in some slot
            has_pilots = signals["pilots"].any(axis=1)
            self.notes.add(self.path, slots[is_sound & ~has_pilots], "skipped, since all pilots are zero")
            is_sound &= has_pilots
        if not is_sound.all():
            slots, signals = slots[is_sound], {role: values[is_sound] for role, values in signals.items()}
        with naming_file(self.path):
            return slots, self._recording(slots, signals, True) if len(slots) else None

    def _signals(self, slots: IntArray, channels: bool) -> dict[str, NDArray[Any]]:
        skipped = ("positions",) if channels else ("positions", "channels")
        return {role: part.read(slots) for role, part in self._variables.items() if role not in skipped}

    def _recording(
        self, slots: IntArray, signals: dict[str, Any], is_stored: NDArray[np.bool_] | bool
    ) -> Recording:
        recording = Recording(
            **signals,
            positions=self.positions[slots],
            array=self.array,
            subcarrier_spacing=self.subcarrier_spacing,
            subcarriers=self.subcarriers,
            symbol_times=self.symbol_times,
        )
        received = recording.received
        if not self._saw_signal:
            self._saw_signal = plausibility.warn_if_real(received, self.path, self._found.likely_parts())
        is_silent = ~received.any(axis=tuple(range(1, received.ndim)))
        cause = "received holds only zeros, as when nothing was written there"
        self.notes.add(self.path, slots[is_silent & is_stored], cause)
        return recording


@contextlib.contextmanager
def naming_file(path: str) -> Iterator[None]:
    """Put the file's name in front of a complaint about its values."""
    try:
        yield
    except InputError as error:
        if isinstance(error, FileFormatError) or str(error).startswith(path):
            raise
        raise InputError(f"{path}: {error}") from None
