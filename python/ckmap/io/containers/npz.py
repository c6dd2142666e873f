"""NumPy's .npz archives."""

import contextlib
import math
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ckmap.io.containers.base import Variable
from ckmap.io.containers.complex_parts import as_numbers, complex_fields


@contextlib.contextmanager
def open_npz(path: str) -> Iterator[list[Variable]]:
    """Yield an archive's arrays, having read only their headers."""
    with zipfile.ZipFile(path) as archive:
        yield [
            _variable(archive, member) for member in archive.infolist() if member.filename.endswith(".npy")
        ]


def write_npz(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write without compression: noise does not compress."""
    with path.open("wb") as stream:
        np.savez(stream, **arrays)


def _variable(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    name = member.filename.removesuffix(".npy")
    with archive.open(member) as stream:
        first_version = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(stream)
        stored = member.file_size - stream.tell()

    def load() -> NDArray[Any]:
        declared = math.prod(shape) * dtype.itemsize
        if stored != declared:  # NumPy would allocate first and find out later
            raise ValueError(f"{name} declares {declared:,} bytes and holds {stored:,}")
        with archive.open(member) as stream:
            return as_numbers(npy.read_array(stream, allow_pickle=False))

    if dtype.hasobject:
        return Variable.other(name, "pickled object, which ckmap never loads", shape)
    if complex_fields(dtype):
        return Variable(name, shape, "complex", True, load)
    return Variable(name, shape, dtype.name, dtype.kind in "iufc", load, is_real=dtype.kind in "iuf")
