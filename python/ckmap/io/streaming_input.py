"""Many recording files seen as one long recording, of which only the positions are in memory."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers import Container, PathLike, Variable, open_container
from ckmap.io.geography import central_fix
from ckmap.io.reading_options import ReadingOptions, check_options
from ckmap.io.recording_reader import RecordingReader, naming_file
from ckmap.io.slot_notes import SlotNotes
from ckmap.io.spool import Spool
from ckmap.model import FileFormatError, InputError, Recording, limits
from ckmap.model.checks import FloatArray, IntArray
from ckmap.model.plausibility import warn_if_degrees

MAX_OPEN_FILES = 128  # half of the lowest common limit of a process. Further files are opened for each read.


class ScratchError(InputError):
    """The temporary copy of a file could not be written. Unlike a damaged file, this spoils every cell."""


class _Survey(NamedTuple):
    """What a reopened file need not find out again."""

    positions: FloatArray
    is_stored: NDArray[np.bool_]


class RecordingFiles:
    """The slots of all files, numbered in the order of the files. For one thread at a time.

    HDF5 and MATLAB 7.3 files are read slot by slot. The other formats can only be loaded whole, so when
    there are several files their signals pass through a temporary file in `scratch`, one at a time.

    Args:
        tables: a CSV file of positions for each of `paths`, or none at all.
        new_site: whether latitudes and longitudes may choose the origin, if the options give none.

    Attributes:
        array, subcarrier_spacing, subcarriers, symbol_times: the same in every file.
        positions: [slot, 2] metres, or [slot, port, 2] for grids, NaN where unknown. Slots that were never
            written are left out, and get no number.
        origin: (latitude, longitude) of the position (0, 0), or None.
        notes: the slots that were found wanting so far.
    """

    def __init__(
        self,
        paths: Sequence[PathLike],
        options: ReadingOptions,
        scratch: Path,
        tables: Sequence[PathLike] = (),
        new_site: bool = False,
    ) -> None:
        check_options(options)
        self._paths, self._options, self._scratch, self._tables = paths, options, scratch, tables
        self._spooled: dict[tuple[int, str], tuple[int, np.dtype[Any]]] = {}
        self._readers: list[RecordingReader] = []
        self._surveys: list[_Survey] = []
        self.notes = SlotNotes()
        with contextlib.ExitStack() as stack:
            self._spool = stack.enter_context(contextlib.closing(Spool(scratch)))
            for number in range(min(len(paths), MAX_OPEN_FILES)):
                self._readers.append(stack.enter_context(self._open(number)))
            first = self._readers[0]
            self.array, self.subcarriers, self.symbol_times = (
                first.array,
                first.subcarriers,
                first.symbol_times,
            )
            self.subcarrier_spacing, self.origin = first.subcarrier_spacing, first.origin
            self._survey(new_site)
            self._resources = stack.pop_all()

    def close(self) -> None:
        """Close the files."""
        self._resources.close()

    def read_sound(self, slots: IntArray) -> tuple[IntArray, Recording | None]:
        """Return those of the increasing `slots` that are sound, and their recording without the truth."""
        limits.check_signal_size(len(slots), len(self.subcarriers), self.array.num_antennas, "received")
        stored = self._usable[slots]
        files = np.searchsorted(self._starts, stored, side="right") - 1
        is_sound, parts = np.zeros(len(slots), bool), []
        for number in np.unique(files).tolist():
            start = self._starts[number]
            with self._reader(number) as reader:
                kept, part = reader.read_sound(stored[files == number] - start, channels=False)
            is_sound[np.searchsorted(stored, kept + start)] = True
            parts += [] if part is None else [part]
        return slots[is_sound], Recording.concatenate(parts) if parts else None

    def _survey(self, new_site: bool) -> None:
        total = 0
        for number in range(len(self._paths)):
            with self._reader(number) as reader:
                total += reader.num_slots
                limits.check_limit(total, limits.MAX_SLOTS, "recordings", "slots")
                is_stored, track = reader.is_stored, reader.track()
                _check_same_carrier(reader, self._readers[0])
                # Metres in an earlier file refer to an origin that only the user knows.
                if track.in_degrees and self.origin is None and new_site:
                    self.origin = central_fix(track.points)
                reader.positions = track.metres(self.origin)
                reader.note_missing_positions("used")
                new_site = new_site and bool(np.isnan(reader.positions).all())
                self._surveys.append(_Survey(reader.positions, is_stored))
        self._starts = np.cumsum([0, *(len(survey.positions) for survey in self._surveys)])
        self._usable = np.flatnonzero(np.concatenate([survey.is_stored for survey in self._surveys]))
        if not len(self._usable):
            raise InputError(f"no slot is left. {self.notes.latest}")
        self.positions = np.concatenate([survey.positions[survey.is_stored] for survey in self._surveys])
        if self.origin is None and all((s.positions == s.positions[:1]).all() for s in self._surveys):
            warn_if_degrees(self.positions)  # a file for each place shows no movement on its own

    def _reader(self, number: int) -> contextlib.AbstractContextManager[RecordingReader]:
        is_open = number < len(self._readers)
        return contextlib.nullcontext(self._readers[number]) if is_open else self._open(number)

    @contextlib.contextmanager
    def _open(self, number: int) -> Iterator[RecordingReader]:
        options = self._options.copy()
        if self._tables:
            options["positions"] = self._tables[number]
        with open_container(self._paths[number]) as container:
            variables = [
                replace(variable, load_part=partial(self._spooled_part, number, container, variable))
                if variable.load_part is None and len(self._paths) > 1
                else variable
                for variable in container.variables
            ]
            with naming_file(container.path):
                reader = RecordingReader(Container(container.path, variables), options, self.notes)
            if number < len(self._surveys):
                reader.positions, reader.is_stored = self._surveys[number]
            yield reader

    def _spooled_part(
        self, number: int, container: Container, variable: Variable, axis: int, indices: IntArray
    ) -> NDArray[Any]:
        key = (number, variable.name)
        if key not in self._spooled:
            try:
                values = container.read(variable, 2 * limits.MAX_SAMPLES)  # I and Q may be apart
            except FileFormatError as error:  # it spoils all slots, so there is no use in trying each
                raise InputError(str(error)) from error
            try:
                self._spooled[key] = (self._spool.append(values), values.dtype)
            except OSError as error:
                raise ScratchError(f"{self._scratch}: cannot unpack {container.path}: {error}") from error
        offset, dtype = self._spooled[key]
        return self._spool.view(offset, variable.shape, dtype)[(slice(None),) * axis + (indices,)]


def _check_same_carrier(reader: RecordingReader, first: RecordingReader) -> None:
    for name in ("array", "subcarrier_spacing", "subcarriers", "symbol_times", "num_ports"):
        expected, got = getattr(first, name), getattr(reader, name)
        if not np.array_equal(expected, got):
            with np.printoptions(threshold=6):
                raise InputError(f"{reader.path}: expected the {name} of {first.path}, {expected}, got {got}")
