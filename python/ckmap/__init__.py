"""Learn a channel knowledge map from uplink pilots under interference, and estimate channels with it."""

from ckmap.construction import build_map
from ckmap.estimation import ChannelEstimator
from ckmap.io import load_map, load_recording
from ckmap.model import (
    AntennaArray,
    Cell,
    CellFlag,
    ChannelMap,
    CkmapWarning,
    Estimates,
    FileFormatError,
    InputError,
    Paths,
    Recording,
    SlotFlag,
    UnmappedPositionError,
)
from ckmap.version import __version__

__all__ = [
    "AntennaArray",
    "Cell",
    "CellFlag",
    "ChannelEstimator",
    "ChannelMap",
    "CkmapWarning",
    "Estimates",
    "FileFormatError",
    "InputError",
    "Paths",
    "Recording",
    "SlotFlag",
    "UnmappedPositionError",
    "__version__",
    "build_map",
    "load_map",
    "load_recording",
]
