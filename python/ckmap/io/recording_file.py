"""Load and save whole recordings."""

from typing import Unpack

import numpy as np

from ckmap.io.containers import PathLike, write_container
from ckmap.io.reading_options import ReadingOptions
from ckmap.io.recording_array import array_variables
from ckmap.io.recording_reader import open_recording
from ckmap.model import InputError, Recording
from ckmap.model.checks import check_type


def load_recording(
    path: PathLike, *, skip_bad_slots: bool = False, **options: Unpack[ReadingOptions]
) -> Recording:
    """Read a recording from a .npz, HDF5 or MATLAB (v5, v7 or v7.3) file.

    The file holds `received`, `pilots`, `array_shape` and `subcarrier_spacing`, and optionally
    `positions`, `interferer_pilots`, `polarizations`, `element_spacing`, `subcarriers` and `channels`.
    With the axes of `Recording.from_grid`, and optionally `symbol_times`, it holds resource grids.
    Letter case and underscores in names do not matter. A setting given here overrides the file's.

    Args:
        path: the file. Its content tells the format.
        skip_bad_slots: leave out, with a warning, the slots whose signals hold NaN or were never
            written, as the commands do.
        variables: the file's names where they differ, as in {"received": "rxGrid"}, or "rx_re,rx_im" for
            two parts. None in place of a name ignores an optional variable.
        axes: the axis order of `received`, as in "subcarrier,antenna,slot", or a mapping from variables
            to orders. An order that is not given for another variable follows from its shape.
        array_shape: (columns, rows).
        element_positions: in place of `array_shape`, [element, 2 or 3] wavelengths or a CSV file of them.
        unknown_array: in place of `array_shape`, the number of antennas of an array of unknown geometry.
        polarizations: 1 or 2.
        element_spacing: wavelengths, one value or (horizontal, vertical).
        subcarrier_spacing: hertz.
        subcarriers: [subcarrier] integer indices of the pilots.
        symbol_times: [symbol] seconds, for grids.
        positions: a CSV file with one row for each slot, to take the positions from.
        origin: (latitude, longitude) in degrees of the position (0, 0), as in `ChannelMap.origin`. Needed
            for positions that are given as latitude and longitude.

    Raises:
        FileFormatError: the file is damaged, or something is missing or ambiguous.
        InputError: its values are not a valid recording, or exceed a size limit.
    """
    with open_recording(path, **options) as reader:
        if skip_bad_slots:
            _, recording = reader.read_sound(np.arange(reader.num_slots))
        else:
            recording = reader.read()
        reader.note_missing_positions("kept")
    if recording is None:
        raise InputError(f"no slot is left. {reader.notes.latest}")
    reader.notes.warn()
    return recording


def save_recording(path: PathLike, recording: Recording, *, matlab_version: str = "5") -> None:
    """Write a recording atomically, as the suffix says: .npz, .h5, .hdf5 or .mat.

    `matlab_version` is "5" or "7.3". Variables of 2 GiB or more always make it 7.3.
    """
    check_type(recording, "recording", Recording)
    variables = {
        "received": recording.received,
        "pilots": recording.pilots,
        "positions": recording.positions,
        "interferer_pilots": recording.interferer_pilots,
        "channels": recording.channels,
        **array_variables(recording.array),
        "subcarrier_spacing": recording.subcarrier_spacing,
        "subcarriers": recording.subcarriers,
        "symbol_times": recording.symbol_times,
    }
    write_container(path, variables, matlab_version)
