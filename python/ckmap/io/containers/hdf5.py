"""HDF5 files, and MATLAB's version 7.3, which is HDF5 with reversed axes and its own complex type."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers.base import Variable
from ckmap.model.checks import IntArray

_MATLAB_HEADER = (
    b"MATLAB 7.3 MAT-file, Created by: ckmap, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM"
)
_MATLAB_CLASSES = {"float64": "double", "float32": "single"}
_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))


@contextlib.contextmanager
def open_hdf5(path: str, *, matlab: bool) -> Iterator[list[Variable]]:
    """Yield the datasets of every group and the root's attributes, having read no dataset."""
    import h5py

    with h5py.File(path, "r") as file:
        names = list(file)  # these include the links, which visit() skips
        file.visit(names.append)
        # MATLAB keeps the contents of cell arrays and objects in groups named #refs# and #subsystem#.
        nodes = {name: file.get(name) for name in names if not name.startswith("#")}
        variables = [
            _dataset_variable(name, node, matlab or "MATLAB_class" in node.attrs)
            for name, node in nodes.items()
            if isinstance(node, h5py.Dataset)
        ]
        yield variables + [_attribute_variable(name, file.attrs) for name in file.attrs if name not in nodes]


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


def _attribute_variable(name: str, attributes: Any) -> Variable:
    header = attributes.get_id(name)
    numeric = header.dtype.kind in "iufc" and header.shape is not None
    kind = header.dtype.name if numeric else "attribute"
    return Variable(name, header.shape or (), kind, numeric, lambda: np.asarray(attributes[name]))


def _dataset_variable(name: str, dataset: Any, matlab: bool) -> Variable:
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty", 0):
        return Variable(name, (0, 0), "empty", True, lambda: np.empty((0, 0)))
    fields = _complex_fields(dataset.dtype)
    text = np.asarray(dataset.attrs.get("MATLAB_class", b"")).astype(bytes).tobytes().rstrip(b"\0") == b"char"

    # HDF5 would return zeros for a dataset that a crashed writer declared and never filled.
    unwritten = dataset.size and not dataset.is_virtual and dataset.id.get_storage_size() == 0

    def read(selection: Any) -> NDArray[Any]:
        if unwritten:
            raise ValueError(f"{name} is declared, but no data was written to it")
        values = np.asarray(dataset[selection])
        if fields is None:
            return values
        joined = np.empty(values.shape, np.result_type(values.dtype[0], np.complex64))
        joined.real, joined.imag = values[fields[0]], values[fields[1]]
        return joined

    def load() -> NDArray[Any]:
        return read(()).T if matlab else read(())

    def load_part(axis: int, indices: IntArray) -> NDArray[Any]:
        axis = dataset.ndim - 1 - axis if matlab else axis
        runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
        if len(runs) == 1:
            values = read((slice(None),) * axis + (slice(indices[0], indices[-1] + 1),))
        elif axis == 0:  # HDF5 reads plain slices much faster than an irregular selection
            values = np.concatenate([read(slice(run[0], run[-1] + 1)) for run in runs])
        else:  # the indices interleave on disk, so each slice would cost a pass over the dataset
            values = read((slice(None),) * axis + (indices,))
        return values.T if matlab else values

    shape = dataset.shape[::-1] if matlab else dataset.shape
    kind = "text" if text else "complex" if fields else dataset.dtype.name
    numeric = not text and (fields is not None or dataset.dtype.kind in "iufc")
    return Variable(name, shape, kind, numeric, load, load_part)


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of the real and the imaginary part, if `dtype` is a compound of the two."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((names[re], names[im]) for re, im in _COMPLEX_FIELDS if names.keys() == {re, im}), None)
