"""A user's own calibration, from a file with the arguments of `Calibration` as its variables."""

import inspect
import os
from pathlib import Path

import numpy as np

from ckmap.io.containers import PathLike, open_container
from ckmap.io.file_kinds import FileKind, kind_of
from ckmap.io.map_file import read_map
from ckmap.model import Calibration, InputError, limits

_PARTS = tuple(inspect.signature(Calibration).parameters)


def load_calibration(path: PathLike) -> Calibration | None:
    """Read an .npz, HDF5 or MATLAB file of a calibration's parts, or take that of a map."""
    if kind_of(Path(path)) is FileKind.MAP:
        return read_map(path).calibration
    most = limits.MAX_SUBCARRIERS * limits.MAX_ANTENNAS
    with open_container(path) as container:
        found = {name: variable for name in _PARTS if (variable := container.find(name)) is not None}
        if not found.keys() - {"subcarriers"}:
            raise container.error(f"expected a map, or a calibration with some of {', '.join(_PARTS)}")
        # MATLAB has no vectors, only matrices of one row or column.
        parts = {
            name: np.atleast_1d(container.read(variable, most).squeeze()) for name, variable in found.items()
        }
    try:
        return Calibration(**parts)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
