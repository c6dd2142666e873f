"""Learn a channel knowledge map from uplink pilots under interference, and estimate channels with it.

Put received pilots in a `Recording`, learn a `ChannelMap` from it with `build_map`, and give that to a
`ChannelEstimator`. A cell is a square of the map, and `Paths` has the model of its channel.

Signals are [slot, subcarrier, antenna], with antennas in the order of `AntennaArray`. Units are seconds,
hertz, metres and radians.
"""

from ckmap import construction, io, model
from ckmap.channel_map import ChannelMap, build_map, load_map
from ckmap.estimation import ChannelEstimator
from ckmap.io import load_recording
from ckmap.model import (
    AntennaArray,
    Calibration,
    Cell,
    CellFlag,
    CkmapWarning,
    Estimates,
    FileFormatError,
    GridEstimates,
    InputError,
    Paths,
    Recording,
    SlotFlag,
    UnmappedPositionError,
)
from ckmap.version import __version__

# These names are also offered by layers that lie below them, and so cannot import them.
vars(io).update(load_map=load_map)
vars(model).update(ChannelMap=ChannelMap)
vars(construction).update(build_map=build_map)

__all__ = [
    "AntennaArray",
    "Calibration",
    "Cell",
    "CellFlag",
    "ChannelEstimator",
    "ChannelMap",
    "CkmapWarning",
    "Estimates",
    "FileFormatError",
    "GridEstimates",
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
