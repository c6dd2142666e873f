"""Find the cells that are most like some slots, in one pass over a map that need not fit in memory."""

import numpy as np
from numpy.typing import NDArray

from ckmap.kernels.signatures import Signatures
from ckmap.model.cell_table import CellTable
from ckmap.model.checks import IntArray
from ckmap.model.kmeans import Vectors, on_lattice

_BLOCK_CELLS = 512


def most_alike(
    slots: Vectors, table: CellTable, signatures: Signatures, eligible: NDArray[np.bool_], count: int
) -> tuple[IntArray, Vectors]:
    """Return the [slot, rank] rows and likeness of the best `count` of the [row] `eligible` cells."""
    slots = on_lattice(slots)
    rows, likeness = np.empty((len(slots), 0), np.int64), np.empty((len(slots), 0), np.float32)
    for start, stop in table.blocks(_BLOCK_CELLS):
        if len(chosen := np.flatnonzero(eligible[start:stop])):
            cells = on_lattice(signatures.of_cells(table, start, stop)[chosen])
            rows = np.hstack([rows, np.broadcast_to(start + chosen, (len(slots), len(chosen)))])
            likeness = np.hstack([likeness, slots @ cells.T])
            best = np.argsort(-likeness, axis=1, kind="stable")[:, :count]
            rows, likeness = np.take_along_axis(rows, best, 1), np.take_along_axis(likeness, best, 1)
    return rows, likeness
