"""The square grid that divides a site into cells."""

from functools import cached_property

import numpy as np

from ckmap.model import limits
from ckmap.model.checks import FloatArray, IntArray
from ckmap.model.errors import InputError, UnmappedPositionError

CellIndex = tuple[int, int]

# A cluster of like slots has no place. It is stored as the cell (number, CLUSTER_ROW), which no position has.
CLUSTER_ROW = limits.MAX_CELL_INDEX

# Odd multipliers whose products' top bits spread a grid evenly: 2^64 over the plastic number and its square.
_X_FACTOR, _Y_FACTOR = 0xC13FA9A902A6328F, 0x91E10DA5C79E7B1D
_WORD = 2**64 - 1


def cell_indices_of(positions: FloatArray, cell_size: float) -> IntArray:
    """Return floor(position / cell_size) as [slot, 2] for finite [slot, 2] positions."""
    farthest = float(np.abs(positions).max(initial=0))
    if farthest >= limits.MAX_CELL_INDEX * cell_size:
        raise InputError(
            f"positions: expected coordinates within {limits.MAX_CELL_INDEX * cell_size:.3g} m "
            f"for a cell_size of {cell_size:g} m, got {farthest:.3g}"
        )
    return np.floor(positions / cell_size).astype(np.int64)


def centres_of(indices: IntArray, cell_size: float) -> FloatArray:
    """Return the [..., 2] centres in metres of cells with [..., 2] indices. A cluster's is NaN."""
    return np.where(indices[..., 1:] == CLUSTER_ROW, np.nan, (indices + 0.5) * cell_size)


def name_of(index: CellIndex) -> str:
    """Return what messages call a cell."""
    return f"cluster {index[0]}" if index[1] == CLUSTER_ROW else f"cell ({index[0]}, {index[1]})"


def check_has_places(indices: IntArray, name: str) -> None:
    """Explain why a look-up by position must fail among cells with these [cell, 2] indices, if it must."""
    if len(indices) and (indices[:, 1] == CLUSTER_ROW).all():
        raise UnmappedPositionError(
            f"{name}: the map was learned without positions, so it has clusters of like slots and no places. "
            "The default estimator needs none; for this call, build or update the map with positions"
        )


class CellLookup:
    """A hash table from grid indices to rows, in flat arrays.

    For a million cells a dict would take about a second to fill.
    """

    def __init__(self, indices: IntArray) -> None:
        bits = max(len(indices).bit_length(), 1)
        self._shift = 64 - bits
        xs, ys = indices.astype(np.uint64).T
        hashes = xs * np.uint64(_X_FACTOR) + ys * np.uint64(_Y_FACTOR)
        order = np.argsort(hashes)
        hashes = hashes[order]
        suspects = indices[order[np.isin(hashes, hashes[1:][hashes[1:] == hashes[:-1]])]]
        if len(np.unique(suspects, axis=0)) < len(suspects):
            raise InputError("cells: expected distinct cell indices, got some more than once")
        sizes = np.bincount((hashes >> np.uint64(self._shift)).astype(np.int64), minlength=2**bits)
        # Memory views give Python integers several times faster than arrays do.
        self._bucket_starts = np.concatenate([[0], np.cumsum(sizes)]).data
        self._rows = order.data
        self._grid = indices
        self._indices = indices.astype(np.int64).ravel().data

    def row_of(self, index: CellIndex) -> int:
        """Return the row of one cell, or -1."""
        ix, iy = int(index[0]), int(index[1])
        bucket = ((ix * _X_FACTOR + iy * _Y_FACTOR) & _WORD) >> self._shift
        for row in self._rows[self._bucket_starts[bucket] : self._bucket_starts[bucket + 1]]:
            if self._indices[2 * row] == ix and self._indices[2 * row + 1] == iy:
                return row
        return -1

    def rows_of(self, indices: IntArray) -> IntArray:
        """Return the rows of [cell, 2] indices, with -1 for absent cells."""
        return np.fromiter(map(self.row_of, indices.tolist()), np.int64, len(indices))

    def rows_within(self, x: float, y: float, distance: float, cell_size: float) -> IntArray:
        """Return the rows of the cells whose centres lie within `distance` of (x, y), all in metres."""
        rows, xs, ys = self._by_x
        x, y, distance = x / cell_size - 0.5, y / cell_size - 0.5, distance / cell_size
        strip = slice(np.searchsorted(xs, x - distance), np.searchsorted(xs, x + distance, "right"))
        return rows[strip][np.square(xs[strip] - x) + np.square(ys[strip] - y) <= distance * distance]

    @cached_property
    def _by_x(self) -> tuple[IntArray, FloatArray, FloatArray]:
        rows = np.flatnonzero(self._grid[:, 1] != CLUSTER_ROW)
        rows = rows[np.argsort(self._grid[rows, 0], kind="stable")]
        return rows, self._grid[rows, 0].astype(float), self._grid[rows, 1].astype(float)
