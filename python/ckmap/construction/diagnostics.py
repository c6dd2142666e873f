"""Turn what the builders noticed into warnings: one for each kind, however many cells have it."""

import warnings

import numpy as np

from ckmap.model import CellFlag, CkmapWarning, MapData
from ckmap.model.grid import name_of
from ckmap.model.map_data import table_of

_MESSAGES = {
    CellFlag.NO_PATHS: "no paths stood out from the noise in {cells}",
    CellFlag.UNSYNCHRONIZED: (
        "the slots of {cells} look unsynchronized: their timing offsets differ; "
        "build with the default method and synchronize=True (--synchronize)"
    ),
    CellFlag.TIMING_UNRESOLVED: "the timing offset of some slots could not be estimated in {cells}",
    CellFlag.DELAY_AMBIGUITY: (
        "the delay ambiguity of the pilot comb touches the channel in {cells}: "
        "paths may be aliased; use a denser comb"
    ),
    CellFlag.PILOT_COLLISION: (
        "an interferer seems to use the user's pilot sequence with a cyclic shift in {cells}: "
        "the map may hold some of its paths"
    ),
    CellFlag.DEAD_ANTENNA: "a dead antenna received nothing in {cells}",
    CellFlag.CHANGED: "recent slots contradicted what the map knew of {cells}: the place may have changed",
}


def warn_about_flags(channel_map: MapData, stacklevel: int) -> None:
    """Warn in this process, which may not be the one that built the cells."""
    flags = table_of(channel_map).columns["flags"][:]
    for flag, message in _MESSAGES.items():
        rows = np.flatnonzero(flags & flag.value)
        if len(rows):
            first = cells = name_of(channel_map.cell_indices[rows[0]])
            if len(rows) > 1:
                cells = (
                    f"{len(rows):,} of {len(flags):,} cells, the first being {first.removeprefix('cell ')}"
                )
            warnings.warn(message.format(cells=cells), CkmapWarning, stacklevel=stacklevel + 1)
