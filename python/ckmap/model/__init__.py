"""Plain validated data: arrays, recordings, paths, cells, the map and estimates."""

from ckmap.model.antenna_array import AntennaArray
from ckmap.model.calibration import Calibration
from ckmap.model.cell import Cell, CellFlag
from ckmap.model.errors import CkmapWarning, FileFormatError, InputError, UnmappedPositionError
from ckmap.model.estimates import Estimates, GridEstimates, SlotFlag
from ckmap.model.map_data import MapData
from ckmap.model.paths import Paths
from ckmap.model.recording import Recording

__all__ = [
    "AntennaArray",
    "Calibration",
    "Cell",
    "CellFlag",
    "CkmapWarning",
    "Estimates",
    "FileFormatError",
    "GridEstimates",
    "InputError",
    "MapData",
    "Paths",
    "Recording",
    "SlotFlag",
    "UnmappedPositionError",
]
