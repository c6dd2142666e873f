"""Load and save whole recordings."""

from typing import Unpack

import numpy as np

from ckmap.io.containers import PathLike, write_container
from ckmap.io.reading_options import ReadingOptions
from ckmap.io.recording_reader import open_recording
from ckmap.model import Recording
from ckmap.model.checks import check_type


def load_recording(path: PathLike, **options: Unpack[ReadingOptions]) -> Recording:
    """Read a recording from a .npz, HDF5 or MATLAB (v5, v7 or v7.3) file.

    The file holds `received`, `pilots`, `positions`, `array_shape` and `subcarrier_spacing`, and
    optionally `interferer_pilots`, `polarizations`, `element_spacing`, `subcarriers` and `channels`.
    Letter case and underscores in names do not matter. A setting given here overrides the file's.

    Args:
        path: the file. Its content tells the format.
        variables: the file's names where they differ, as in {"received": "rxGrid"}. None in place of a
            name ignores an optional variable.
        axes: the axis order of `received`, as in "subcarrier,antenna,slot", or a mapping from variables
            to orders. An order that is not given for another variable follows from its shape.
        array_shape: (columns, rows).
        polarizations: 1 or 2.
        element_spacing: wavelengths, one value or (horizontal, vertical).
        subcarrier_spacing: hertz.
        subcarriers: [subcarrier] integer indices of the pilots.

    Raises:
        FileFormatError: the file is damaged, or something is missing or ambiguous.
        InputError: its values are not a valid recording, or exceed a size limit.
    """
    with open_recording(path, **options) as reader:
        return reader.read()


def save_recording(path: PathLike, recording: Recording, *, matlab_version: str = "5") -> None:
    """Write a recording atomically, as the suffix says: .npz, .h5, .hdf5 or .mat.

    `matlab_version` is "5" or "7.3". Variables of 2 GiB or more always make it 7.3.
    """
    check_type(recording, "recording", Recording)
    array = recording.array
    variables = {
        "received": recording.received,
        "pilots": recording.pilots,
        "positions": recording.positions,
        "interferer_pilots": recording.interferer_pilots,
        "channels": recording.channels,
        "array_shape": np.array([array.columns, array.rows]),
        "polarizations": array.polarizations,
        "element_spacing": np.array([array.horizontal_spacing, array.vertical_spacing]),
        "subcarrier_spacing": recording.subcarrier_spacing,
        "subcarriers": recording.subcarriers,
    }
    write_container(path, variables, matlab_version)
