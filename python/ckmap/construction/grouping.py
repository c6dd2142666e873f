"""Sort slots into the cells of the grid."""

from collections.abc import Iterator

import numpy as np

from ckmap.model import limits
from ckmap.model.checks import FloatArray, IntArray, positive_float
from ckmap.model.grid import CellIndex, cell_indices_of


class SlotsByCell:
    """Iterates over (cell index, its slots). Cells come sorted by index, and slots in the order recorded.

    With [slot, port, 2] positions, a slot belongs to the cell of each of its ports.
    """

    def __init__(self, positions: FloatArray, cell_size: float) -> None:
        self._ports = positions.shape[1] if positions.ndim == 3 else 1
        indices = cell_indices_of(positions.reshape(-1, 2), positive_float(cell_size, "cell_size"))
        self._slots = np.lexsort(indices.T[::-1])
        ordered = indices[self._slots]
        starts = np.flatnonzero(np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)]))
        limits.check_limit(len(starts), limits.MAX_CELLS, "positions", "cells")
        self._indices = ordered[starts]
        self._bounds = np.append(starts, len(indices))

    def __len__(self) -> int:
        return len(self._indices)

    def __iter__(self) -> Iterator[tuple[CellIndex, IntArray]]:
        for (ix, iy), start, stop in zip(self._indices, self._bounds[:-1], self._bounds[1:], strict=True):
            yield (int(ix), int(iy)), np.unique(self._slots[start:stop] // self._ports)
