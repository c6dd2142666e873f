"""Write HDF5 files, and MATLAB's version 7.3, which is HDF5 with reversed axes and its own complex type."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_MATLAB_HEADER = (
    b"MATLAB 7.3 MAT-file, Created by: ckmap, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
)
_MATLAB_CLASSES = {"float64": "double", "float32": "single"}


@contextlib.contextmanager
def create_hdf5(path: Path, **options: Any) -> Iterator[Any]:
    """Yield a new `h5py.File`. If a write failed, for example on a full disk, raise once it is closed."""
    import h5py

    with _DeferredErrors(path, "w+") as stream:
        try:
            with h5py.File(stream, "w", **options) as file:
                yield file
        finally:
            if stream.error is not None:
                raise stream.error


def write_hdf5(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write each array as a dataset of the root group."""
    with create_hdf5(path) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values)


def write_matlab73(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write what MATLAB's `save -v7.3` would."""
    with create_hdf5(path, userblock_size=512) as file:
        for name, value in arrays.items():
            values = np.asarray(value)
            stored = np.ascontiguousarray(values.T if values.ndim > 1 else values.reshape(1, -1))
            part = stored.real.dtype
            if stored.dtype.kind == "c":
                stored = stored.view([("real", part), ("imag", part)])
            dataset = file.create_dataset(name, data=stored)
            dataset.attrs["MATLAB_class"] = np.bytes_(_MATLAB_CLASSES.get(part.name, part.name))
    with path.open("rb+") as stream:
        stream.write(_MATLAB_HEADER)


class _DeferredErrors(io.FileIO):
    """A file that keeps its first write error for later. HDF5 cannot close a file after it has seen one."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        remaining = memoryview(data).cast("B")
        total = len(remaining)
        try:
            while remaining and self.error is None:
                remaining = remaining[super().write(remaining) :]
        except OSError as error:
            self.error = error
        return total

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0
