"""Named arrays in .npz, HDF5 and MATLAB files. Reading goes by a file's content, writing by its suffix."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ckmap.io.atomic import atomic_write
from ckmap.io.containers import hdf5, matlab5, npz
from ckmap.io.containers.base import Container, Variable, reporting_damage
from ckmap.model import FileFormatError, InputError
from ckmap.model.checks import one_of

__all__ = [
    "Container",
    "PathLike",
    "Variable",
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
_HDF5_OFFSETS = (0, 512, 1024, 2048, 4096)  # the signature follows a user block of one of these sizes


def detect_format(path: PathLike) -> str | None:
    """Return "npz", "hdf5", "matlab5" or "matlab73" from a file's first bytes, or None."""
    with Path(path).open("rb") as stream:
        start = stream.read(_HDF5_OFFSETS[-1] + len(_HDF5_SIGNATURE))
    if start.startswith(b"PK"):
        return "npz"
    if any(start.startswith(_HDF5_SIGNATURE, offset) for offset in _HDF5_OFFSETS):
        return "matlab73" if start.startswith(b"MATLAB") or Path(path).suffix.lower() == ".mat" else "hdf5"
    return "matlab5" if start[124:128] in (b"\0\1IM", b"\1\0MI") else None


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
                variables = stack.enter_context(hdf5.open_hdf5(name, matlab=file_format == "matlab73"))
        yield Container(name, variables)


def output_format(path: PathLike) -> str:
    """Return the format that a suffix names. Call it before long work, to refuse a wrong name early."""
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMAT_OF_SUFFIX:
        expected = ", ".join(_FORMAT_OF_SUFFIX)
        raise InputError(f"path: expected a name that ends in one of {expected}, got {os.fspath(path)!r}")
    return _FORMAT_OF_SUFFIX[suffix]


def write_container(path: PathLike, arrays: Mapping[str, Any], matlab_version: str = "5") -> None:
    """Write atomically the arrays that are not None. A .mat file too large for version 5 becomes 7.3."""
    one_of(matlab_version, "matlab_version", ("5", "7.3"))
    file_format = output_format(path)
    present = {name: np.asarray(values) for name, values in arrays.items() if values is not None}
    largest = max(values.nbytes for values in present.values())
    if file_format == "matlab5" and (matlab_version == "7.3" or largest > matlab5.MAX_VARIABLE_BYTES):
        file_format = "matlab73"
    with atomic_write(path) as temporary:
        _WRITERS[file_format](temporary, present)
