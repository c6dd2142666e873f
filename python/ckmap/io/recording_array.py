"""The variables that describe a recording's antenna array, read and written."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ckmap.io.element_table import read_element_table
from ckmap.io.reading_options import ReadingOptions
from ckmap.io.recording_variables import RecordingVariables
from ckmap.model import AntennaArray, InputError

_DESCRIPTIONS = ("array_shape", "element_positions", "unknown_array")  # a file's first counts


def array_variables(array: AntennaArray) -> dict[str, Any]:
    """Return what `read_array` reads."""
    if array.kind == "panel":
        return {
            "array_shape": np.array([array.columns, array.rows]),
            "polarizations": array.polarizations,
            "element_spacing": np.array([array.horizontal_spacing, array.vertical_spacing]),
        }
    if array.kind == "positions":
        return {"element_positions": array.element_positions, "polarizations": array.polarizations}
    return {"unknown_array": array.num_antennas, "polarizations": array.polarizations}


def read_array(found: RecordingVariables, options: ReadingOptions) -> AntennaArray:
    """Return the array that the options describe, or else the file."""
    description = _description(found, options)
    if description != "array_shape" and options.get("element_spacing") is not None:
        raise InputError(f"element_spacing: expected it with array_shape, got {description}")
    (polarizations,) = found.setting("polarizations", (1,), default=1).tolist()
    if description == "element_positions":
        return AntennaArray.from_positions(_element_positions(found, options), polarizations)
    if description == "unknown_array":
        return AntennaArray.unknown(found.setting("unknown_array", (1,)).item(), polarizations)
    columns, rows = found.setting("array_shape", (2,)).tolist()
    spacings = found.setting("element_spacing", (1, 2), default=0.5).tolist()
    return AntennaArray(columns, rows, polarizations, spacings[0], spacings[-1])


def _description(found: RecordingVariables, options: ReadingOptions) -> str:
    renamed = options.get("variables") or {}
    given = [name for name in _DESCRIPTIONS if options.get(name) is not None]
    given = given or [name for name in _DESCRIPTIONS if renamed.get(name)]
    if len(given) > 1:
        raise InputError(f"expected one description of the array, got {' and '.join(given)}")
    if given:
        return given[0]
    stored = next((name for name in _DESCRIPTIONS if found.optional(name)), None)
    if (
        stored == "array_shape"
        and "element_positions" not in renamed
        and found.container.matches("element_positions")
    ):
        found.warn("element_positions is ignored beside array_shape. To use it, give --variable array_shape=")
    return stored or "array_shape"


def _element_positions(found: RecordingVariables, options: ReadingOptions) -> ArrayLike:
    given = options.get("element_positions")
    if isinstance(given, str | os.PathLike):
        return read_element_table(os.fspath(given))
    if given is not None:
        return given
    stored = np.atleast_2d(found.container.read_complete(found.required("element_positions")))
    # MATLAB's phased arrays list their elements in columns.
    return stored.T if len(stored) in (2, 3) and stored.shape[-1] > 3 else stored
