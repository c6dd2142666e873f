"""Many recording files seen as one long recording, of which only the positions are in memory."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers import Container, PathLike, Variable, open_container
from ckmap.io.reading_options import ReadingOptions, check_options
from ckmap.io.recording_reader import RecordingReader, naming_file
from ckmap.io.spool import Spool
from ckmap.model import InputError, Recording, limits
from ckmap.model.checks import IntArray

MAX_OPEN_FILES = 128  # half of the lowest common limit of a process. Further files are opened for each read.


class ScratchError(InputError):
    """The temporary copy of a file could not be written. Unlike a damaged file, this spoils every cell."""


class RecordingFiles:
    """The slots of all files, numbered in the order of the files. For one thread at a time.

    HDF5 and MATLAB 7.3 files are read slot by slot. The other formats can only be loaded whole, so when
    there are several files their signals pass through a temporary file in `scratch`, one at a time.

    Attributes:
        array, subcarrier_spacing, subcarriers: the same in every file.
        positions: [slot, 2] metres.
    """

    def __init__(self, paths: Sequence[PathLike], options: ReadingOptions, scratch: Path) -> None:
        check_options(options)
        self._paths, self._options, self._scratch = paths, options, scratch
        self._spooled: dict[tuple[int, str], tuple[int, np.dtype[Any]]] = {}
        self._readers: list[RecordingReader] = []
        with contextlib.ExitStack() as stack:
            self._spool = stack.enter_context(contextlib.closing(Spool(scratch)))
            for number in range(min(len(paths), MAX_OPEN_FILES)):
                self._readers.append(stack.enter_context(self._open(number)))
            first = self._readers[0]
            self.array, self.subcarriers = first.array, first.subcarriers
            self.subcarrier_spacing = first.subcarrier_spacing
            positions = []
            for number in range(len(paths)):
                with self._reader(number) as reader:
                    _check_same_carrier(reader, first)
                    positions.append(reader.positions)
            self._starts = np.cumsum([0, *map(len, positions)])
            limits.check_limit(int(self._starts[-1]), limits.MAX_SLOTS, "recordings", "slots")
            self.positions = np.concatenate(positions)
            self._resources = stack.pop_all()

    def close(self) -> None:
        """Close the files."""
        self._resources.close()

    def read(self, slots: IntArray) -> Recording:
        """Return the slots with these increasing numbers, without the true channels."""
        limits.check_signal_size(len(slots), len(self.subcarriers), self.array.num_antennas, "received")
        files = np.searchsorted(self._starts, slots, side="right") - 1
        parts = []
        for number in np.unique(files).tolist():
            with self._reader(number) as reader:
                start, stop = self._starts[number : number + 2]
                reader.positions = self.positions[start:stop]  # or a reopened file would read them again
                parts.append(reader.read(slots[files == number] - start, channels=False))
        return Recording.concatenate(parts)

    def _reader(self, number: int) -> contextlib.AbstractContextManager[RecordingReader]:
        is_open = number < len(self._readers)
        return contextlib.nullcontext(self._readers[number]) if is_open else self._open(number)

    @contextlib.contextmanager
    def _open(self, number: int) -> Iterator[RecordingReader]:
        with open_container(self._paths[number]) as container:
            variables = [
                replace(variable, load_part=partial(self._spooled_part, number, container, variable))
                if variable.load_part is None and len(self._paths) > 1
                else variable
                for variable in container.variables
            ]
            with naming_file(container.path):
                reader = RecordingReader(Container(container.path, variables), self._options)
            yield reader

    def _spooled_part(
        self, number: int, container: Container, variable: Variable, axis: int, indices: IntArray
    ) -> NDArray[Any]:
        key = (number, variable.name)
        if key not in self._spooled:
            values = container.read(variable)
            try:
                self._spooled[key] = (self._spool.append(values), values.dtype)
            except OSError as error:
                raise ScratchError(f"{self._scratch}: cannot unpack {container.path}: {error}") from error
        offset, dtype = self._spooled[key]
        return self._spool.view(offset, variable.shape, dtype)[(slice(None),) * axis + (indices,)]


def _check_same_carrier(reader: RecordingReader, first: RecordingReader) -> None:
    for name in ("array", "subcarrier_spacing", "subcarriers"):
        expected, got = getattr(first, name), getattr(reader, name)
        if not np.array_equal(expected, got):
            with np.printoptions(threshold=6):
                raise InputError(f"{reader.path}: expected the {name} of {first.path}, {expected}, got {got}")
