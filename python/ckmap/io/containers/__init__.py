"""Named arrays in .npz, HDF5 and MATLAB files. Reading goes by a file's content, writing by its suffix."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ckmap.io.atomic import atomic_write, is_stream
from ckmap.io.containers import hdf5, hdf5_reading, matlab5, npz
from ckmap.io.containers.base import Container, Variable, reporting_damage
from ckmap.model import FileFormatError, InputError
from ckmap.model.checks import one_of

__all__ = [
    "Container",
    "PathLike",
    "Variable",
    "check_is_file",
    "detect_format",
    "open_container",
    "output_format",
    "reporting_damage",
    "write_container",
]

PathLike = str | os.PathLike[str]

_FORMAT_OF_SUFFIX = {".npz": "npz", ".h5": "hdf5", ".hdf5": "hdf5", ".mat": "matlab5"}
_WRITERS = {
    "npz": npz.write_npz,
    "hdf5": hdf5.write_hdf5,
    "matlab5": matlab5.write_matlab5,
    "matlab73": hdf5.write_matlab73,
}
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512  # HDF5's signature follows a user block of this size times a power of two


def check_is_file(path: PathLike) -> None:
    """Refuse a pipe or a device as input. It cannot be read twice, and opening it may wait forever."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        raise FileFormatError(f"{os.fspath(path)}: expected a file, got a pipe or device. Save it first")


def detect_format(path: PathLike) -> str | None:
    """Return "npz", "hdf5", "matlab5" or "matlab73" from a file's content, or None."""
    check_is_file(path)
    with Path(path).open("rb") as stream:
        header, offset = stream.read(128), 0
        if header.startswith((b"PK\3\4", b"PK\5\6")):
            return "npz"
        while stream.seek(offset) == offset and (found := stream.read(len(_HDF5_SIGNATURE))):
            if found == _HDF5_SIGNATURE:
                return "matlab73" if header.startswith(b"MATLAB 7.3") else "hdf5"
            offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return "matlab5" if header[124:] in (b"\0\1IM", b"\1\0MI") else None


@contextlib.contextmanager
def open_container(path: PathLike) -> Iterator[Container]:
    """Open a file of any supported format and list its variables."""
    name = os.fspath(path)
    file_format = detect_format(name)
    if file_format is None:
        got = "a damaged file or another format" if Path(name).stat().st_size else "an empty file"
        raise FileFormatError(f"{name}: expected .npz, HDF5 or MATLAB (-v6, -v7, -v7.3) data, got {got}")
    with contextlib.ExitStack() as stack:
        with reporting_damage(name):
            if file_format == "npz":
                variables = stack.enter_context(npz.open_npz(name))
            elif file_format == "matlab5":
                variables = stack.enter_context(matlab5.open_matlab5(name))
            else:
                variables = stack.enter_context(
                    hdf5_reading.open_hdf5(name, matlab=file_format == "matlab73")
                )
        yield Container(name, variables)


def output_format(path: PathLike) -> str:
    """Return the format that a suffix names. Call it before long work, to refuse a wrong name early."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMAT_OF_SUFFIX and is_stream(path):
        return "npz"
    if suffix not in _FORMAT_OF_SUFFIX:
        expected = ", ".join(_FORMAT_OF_SUFFIX)
        raise InputError(f"path: expected a name that ends in one of {expected}, got {os.fspath(path)!r}")
    return _FORMAT_OF_SUFFIX[suffix]


def write_container(path: PathLike, arrays: Mapping[str, Any], matlab_version: str = "5") -> None:
    """Write atomically the arrays that are not None. A .mat file too large for version 5 becomes 7.3."""
    one_of(matlab_version, "matlab_version", ("5", "7.3"))
    file_format = output_format(path)
    present = {name: np.asarray(values) for name, values in arrays.items() if values is not None}
    if file_format == "matlab5":  # MATLAB's integer arithmetic rounds silently
        present |= {name: v.astype(np.float64) for name, v in present.items() if v.dtype.kind in "iu"}
    largest = max(values.nbytes for values in present.values())
    if file_format == "matlab5" and (matlab_version == "7.3" or largest > matlab5.MAX_VARIABLE_BYTES):
        file_format = "matlab73"
    with atomic_write(path) as temporary:
        _WRITERS[file_format](temporary, present)
