"""Read slices of a map's arrays straight from its file, and verify them."""

import math
import os
import weakref
import zlib
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ckmap.model import FileFormatError

CHECKSUM_BLOCK = 256  # entries for each CRC-32: a look-up reads and verifies a few kilobytes

_LARGEST_READ = 2**24


def block_checksums(values: NDArray[Any]) -> list[int]:
    """Return the CRC-32 of each block of entries along the first axis of a C-ordered array."""
    return [zlib.crc32(values[i : i + CHECKSUM_BLOCK].data) for i in range(0, len(values), CHECKSUM_BLOCK)]


def verify(values: NDArray[Any], checksums: NDArray[np.uint32], path: str, name: str) -> None:
    """Refuse values that differ from those that were written."""
    if block_checksums(values) != checksums.tolist():
        raise FileFormatError(f"{path}: the map is damaged or was overwritten: {name} fails its checksum")


class StoredRows:
    """A contiguous dataset, read on demand through a descriptor of its own.

    The descriptor keeps the data alive when the file is replaced or deleted. Positioned reads share no
    state, so threads and forked children need no lock, which an open HDF5 file could not offer. And
    where a memory map would crash on a file that was truncated meanwhile, they raise an error.
    """

    def __init__(
        self, stream: BinaryIO, dataset: Any, checksums: NDArray[np.uint32] | None, path: str
    ) -> None:
        self._descriptor = os.dup(stream.fileno())
        weakref.finalize(self, os.close, self._descriptor)
        self._path, self._name, self._checksums = path, dataset.name, checksums
        self._offset, self._dtype, self._shape = dataset.id.get_offset(), dataset.dtype, dataset.shape
        self._entry_bytes = self._dtype.itemsize * math.prod(self._shape[1:])

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        start, stop, _ = rows.indices(self._shape[0])
        first_block, end_block = start // CHECKSUM_BLOCK, -(-stop // CHECKSUM_BLOCK)
        first, end = first_block * CHECKSUM_BLOCK, min(end_block * CHECKSUM_BLOCK, self._shape[0])
        data = self._read(self._offset + first * self._entry_bytes, (end - first) * self._entry_bytes)
        values = np.frombuffer(data, self._dtype).reshape(-1, *self._shape[1:])
        if self._checksums is not None:
            verify(values, self._checksums[first_block:end_block], self._path, self._name)
        return values[start - first : stop - first]

    def _read(self, position: int, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            piece = os.pread(self._descriptor, min(count - len(data), _LARGEST_READ), position + len(data))
            if not piece:
                raise FileFormatError(f"{self._path}: the map was truncated after it was opened")
            data += piece
        return data
