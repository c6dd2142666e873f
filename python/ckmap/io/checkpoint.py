"""Finished cells, kept on disk as they come so that an interrupted build can resume.

The file is a sequence of records, each one cell under a key that stands for everything the cell was built
from. Leftovers from other input therefore need no detecting: nothing ever asks for their keys. A record that
a crash cut short fails its checksum, and is dropped together with whatever follows it.
"""

import os
import struct
import zlib
from pathlib import Path

import numpy as np

from ckmap.model import AntennaArray, Cell
from ckmap.model.cell_table import COLUMNS, RAGGED_GROUPS, CellTable

KEY_BYTES = 16

_HEADER = struct.Struct("<II")  # the length of the rest of the record, and its CRC-32
_LENGTHS = struct.Struct(f"<{len(COLUMNS)}I")  # the bytes of each column
_LONGEST_RECORD = 2**24


class Checkpoint:
    """An append-only store of cells, for one thread. It survives a kill at any moment."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("a+b", buffering=0)
        self._offsets: dict[bytes, int] = {}
        end = 0
        while record := self._record_at(end):
            self._offsets[record[:KEY_BYTES]] = end
            end += _HEADER.size + len(record)
        self._file.truncate(end)

    def close(self) -> None:
        """Close the file, and remove it if it holds nothing."""
        is_empty = os.fstat(self._file.fileno()).st_size == 0
        self._file.close()
        if is_empty:
            self.path.unlink(missing_ok=True)

    def get(self, key: bytes, array: AntennaArray) -> Cell | None:
        """Return the cell that an earlier run stored under `key`, or None."""
        record = self._record_at(self._offsets[key]) if key in self._offsets else None
        # The key is compared again because another process may have rewritten the file meanwhile.
        return _decode(record[KEY_BYTES:], array) if record and record.startswith(key) else None

    def put(self, key: bytes, cell: Cell) -> None:
        """Append a cell. It is with the operating system on return."""
        record = key + cell_bytes(cell)
        remaining = _HEADER.pack(len(record), zlib.crc32(record)) + record
        try:
            while remaining:
                remaining = remaining[self._file.write(remaining) :]
        except OSError as error:
            raise OSError(error.errno, error.strerror, os.fspath(self.path)) from error

    def _record_at(self, offset: int) -> bytes | None:
        self._file.seek(offset)
        header = self._file.read(_HEADER.size)
        if len(header) < _HEADER.size:
            return None
        length, checksum = _HEADER.unpack(header)
        record = self._file.read(min(length, _LONGEST_RECORD))
        return record if len(record) == length and zlib.crc32(record) == checksum else None


def cell_bytes(cell: Cell) -> bytes:
    """Return every field of a cell, exactly."""
    table = CellTable.pack([((0, 0), cell)])
    parts = [table.columns[name][:].tobytes() for name in COLUMNS]
    return _LENGTHS.pack(*map(len, parts)) + b"".join(parts)


def _decode(data: bytes, array: AntennaArray) -> Cell:
    columns, start = {}, _LENGTHS.size
    for (name, column), length in zip(COLUMNS.items(), _LENGTHS.unpack_from(data), strict=True):
        columns[name] = np.frombuffer(data[start : start + length], column.dtype).reshape(
            -1, *column.entry_shape
        )
        start += length
    offsets = {group: np.array([0, len(columns[name])]) for group, name in RAGGED_GROUPS.items()}
    return CellTable(columns, offsets).cell(0, array)
