"""A recording's positions in metres, from its own variables or from a CSV file."""

import math
import os
import warnings
from typing import NamedTuple

import numpy as np

from ckmap.io.axes import SlotVariable
from ckmap.io.containers import Variable
from ckmap.io.geography import REACH, Origin, central_fix, local_metres
from ckmap.io.positions_csv import read_positions_csv
from ckmap.io.reading_options import DEGREES, ReadingOptions
from ckmap.io.recording_variables import RecordingVariables
from ckmap.model import CkmapWarning, FileFormatError, InputError
from ckmap.model.checks import FloatArray
from ckmap.model.plausibility import warn_if_degrees


class Track(NamedTuple):
    """Positions as a file gives them.

    Attributes:
        points: [slot, 2], or [slot, port, 2] for grids. NaN where there is none.
        in_degrees: whether they are latitude and longitude, or else metres.
        source: the file.
    """

    points: FloatArray
    in_degrees: bool
    source: str

    def metres(self, origin: Origin | None) -> FloatArray:
        """Return the points in metres. Degrees are projected about `origin`."""
        if not self.in_degrees:
            warn_if_degrees(self.points, self.source)
            return self.points
        centre = central_fix(self.points)
        if origin is None:
            raise InputError(
                f"{self.source}: the positions are latitude and longitude near {centre}, and there is no "
                "origin to project them about. Give the latitude and longitude of the map's position (0, 0) "
                "with the origin option (--origin LAT,LON)"
            )
        metres = local_metres(self.points, origin)
        if np.isnan(metres).all():
            raise InputError(
                f"{self.source}: the positions, near {centre}, are over {REACH / 1e3:g} km from the origin "
                f"{origin}. Check that they belong to this map, and which column is the latitude"
            )
        return metres


def positions_variable(found: RecordingVariables, options: ReadingOptions) -> Variable | None:
    """Return the variable that holds the positions, or None if a CSV file, two variables or none do."""
    if options.get("positions") is not None or "latitude" in (options.get("variables") or {}):
        return None
    return found.optional("positions")


def read_track(
    found: RecordingVariables, stored: SlotVariable | None, options: ReadingOptions, shape: tuple[int, ...]
) -> Track:
    """Read the positions of `shape`, which is (slots,), or (slots, ports) for grids."""
    source, in_degrees = found.container.path, False
    if stored is not None:
        points = stored.read_all()[..., :2]
    elif (table := options.get("positions")) is not None:
        source = os.fspath(table)
        points, in_degrees = read_positions_csv(
            source, options.get("variables") or {}, (shape[0], math.prod(shape))
        )
    elif not _has_degrees(found, options):
        found.warn_of_unread_positions(shape)
        return Track(np.full((*shape, 2), np.nan), False, source)
    else:
        columns = [found.container.read_complete(found.required(role)) for role in DEGREES]
        if columns[0].shape != columns[1].shape:
            raise found.container.error("expected as many latitudes as longitudes")
        points, in_degrees = np.stack(columns, axis=-1), True
    if points.dtype.kind == "c":
        raise InputError(f"{source}: positions: expected real numbers, got {points.dtype}")
    if points.size // 2 not in (shape[0], np.prod(shape)):
        raise FileFormatError(
            f"{source}: expected one position for each of the {shape[0]:,} slots of {found.container.path}, "
            f"in their order, got {points.size // 2:,}. Interpolate a log of another rate to the slots' times"
        )
    points = np.array(points, np.float64).reshape(shape[0], *[-1] * (len(shape) - 1), 2)
    points[~np.isfinite(points).all(axis=-1)] = np.nan
    if in_degrees:
        _check_degrees(points, source)
    if np.isnan(points).all() and stored is None:
        text = f"{source}: no slot has {'a latitude and a longitude' if in_degrees else 'coordinates'}"
        warnings.warn(f"{text}, so all positions are unknown", CkmapWarning, stacklevel=1)
        in_degrees = False
    return Track(np.ascontiguousarray(np.broadcast_to(points, (*shape, 2))), in_degrees, source)


def _has_degrees(found: RecordingVariables, options: ReadingOptions) -> bool:
    """Whether to read latitude and longitude. `positions` that are switched off switch them off too."""
    names = options.get("variables") or {}
    if any(names.get(role) for role in DEGREES):
        return True
    return bool(names.get("positions", True)) and all(map(found.optional, DEGREES))


def _check_degrees(points: FloatArray, source: str) -> None:
    points[~points.any(axis=-1)] = np.nan  # loggers write zeros until they have a fix
    wrong = (np.abs(points) > (90, 360)).any(axis=-1)
    if wrong.any():
        raise InputError(
            f"{source}: expected latitude and longitude in degrees, got {points[wrong][0].tolist()} in slot "
            f"{np.argwhere(wrong)[0, 0]}. Check which is which, and convert NMEA's ddmm.mmm to degrees"
        )
