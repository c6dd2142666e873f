"""Park arrays in a temporary file, so that parts of them can be read back without the rest."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Spool:
    """Bytes in a nameless file, which goes away when it is closed or the process is killed."""

    def __init__(self, directory: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=directory, buffering=0)  # noqa: SIM115 (see close)

    def close(self) -> None:
        """Give the disk space back."""
        self._file.close()

    def append(self, values: NDArray[Any]) -> int:
        """Store `values` in C order after what is there, and return their offset."""
        offset = self._file.seek(0, os.SEEK_END)
        remaining = np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
        while remaining:
            remaining = remaining[self._file.write(remaining) :]
        return offset

    def view(self, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
        """Map an array. What is read through the view counts as memory in use until the view is dropped."""
        return np.asarray(np.memmap(self._file, dtype, "r", offset, shape))

    def pieces(self) -> Iterator[bytes]:
        """Yield everything stored, a piece at a time."""
        self._file.seek(0)
        while piece := self._file.read(2**16):
            yield piece
