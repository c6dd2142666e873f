"""The square grid that divides a site into cells."""

import numpy as np

from ckmap.model import limits
from ckmap.model.checks import FloatArray, IntArray
from ckmap.model.errors import InputError

CellIndex = tuple[int, int]


def cell_indices_of(positions: FloatArray, cell_size: float) -> IntArray:
    """Return floor(position / cell_size) as [slot, 2] for finite [slot, 2] positions."""
    farthest = float(np.abs(positions).max(initial=0))
    if farthest >= limits.MAX_CELL_INDEX * cell_size:
        raise InputError(
            f"positions: expected coordinates within {limits.MAX_CELL_INDEX * cell_size:.3g} m "
            f"for a cell_size of {cell_size:g} m, got {farthest:.3g}"
        )
    return np.floor(positions / cell_size).astype(np.int64)
