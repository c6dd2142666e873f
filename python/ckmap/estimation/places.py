"""The cells of the map that the kernel is offered for a port: that of its fix, and a short list of others."""

import math
import threading
from collections.abc import Callable, Sequence

import numpy as np

from ckmap.estimation.cell_cache import Candidate, Carrier, CellCache
from ckmap.kernels.loader import core
from ckmap.model import InputError, MapData, checks, limits
from ckmap.model.checks import IntArray
from ckmap.model.grid import CellIndex, cell_indices_of
from ckmap.model.kmeans import Vectors
from ckmap.model.map_data import table_of

Fix = Sequence[float]  # x, y and their error, in metres
ShortLists = Callable[[int, Vectors, int, int], list[Candidate]]

_AROUND = [(dx, dy) for dx in range(-2, 3) for dy in range(-2, 3) if abs(dx * dy) < 4]
_LONGEST_LIST = 400
_NEAR_PER_FAR = 3  # a list has cells far from the fix too, in case that is wrong
_REACH = 3.5  # standard deviations of a fix
_MOST_NEAR = 16_384  # a fix that leaves more cells open serves only to weigh those of the index


class Places:
    """Serves one call. With `required`, a position in no cell of the map is an error."""

    def __init__(self, channel_map: MapData, cells: CellCache, *, required: bool) -> None:
        self.cell_size = channel_map.cell_size
        self.layout = cells.signatures.layout
        self._map = channel_map
        self._cells = cells
        self._required = required
        self._indexing = threading.Lock()  # so that the call's threads build one index, not one each

    def reported(self, carrier: Carrier, fix: Fix) -> core.PreparedCell | None:
        """Return the fix's own cell."""
        index = self._index_of(fix)
        row = -1 if index is None else self._map.row_of(index)
        if row < 0 and self._required:
            self._map.paths_at(checks.as_real_array(fix[:2], "positions"))  # raises
        return None if row < 0 else self._cells.get(carrier, row)

    def short_lists(self, carrier: Carrier, fixes: Sequence[Fix]) -> ShortLists:
        """Return what one thread's kernel calls to get candidates for the ports with these fixes."""
        ranked = np.empty(0, np.int64)

        def candidates(port: int, signature: Vectors, first: int, end: int) -> list[Candidate]:
            nonlocal ranked
            if not len(signature):
                return self._cells.candidates(carrier, self._around(fixes[port]))
            if first == 0:
                ranked = self._most_alike(fixes[port], signature)
            return self._cells.candidates(carrier, ranked[first:end].tolist())

        return candidates

    def _around(self, fix: Fix) -> list[int]:
        if (index := self._index_of(fix)) is None:
            return []
        rows = (self._map.row_of((index[0] + dx, index[1] + dy)) for dx, dy in _AROUND)
        return [row for row in rows if row >= 0]

    def _most_alike(self, fix: Fix, signature: Vectors) -> IntArray:
        with self._indexing:
            index = self._cells.index()
        anywhere = index.search(signature, _LONGEST_LIST)
        if self._index_of(fix) is None:
            return anywhere
        reach = _REACH * math.hypot(fix[2], self.cell_size)
        rows = table_of(self._map).lookup.rows_within(fix[0], fix[1], reach, self.cell_size)
        if len(rows) > _MOST_NEAR:
            return anywhere
        near = index.best_of(rows, signature, _LONGEST_LIST)
        far = anywhere[~np.isin(anywhere, near)]
        turns = np.r_[np.arange(len(near)), _NEAR_PER_FAR * np.arange(len(far))]
        return np.concatenate([near, far])[np.argsort(turns, kind="stable")]

    def _index_of(self, fix: Fix) -> CellIndex | None:
        # Simulators call slot by slot, and NumPy's general route would take a fifth of such a call.
        (x, y, _), size = fix, self.cell_size
        if abs(x) + abs(y) < limits.MAX_CELL_INDEX * size:
            return math.floor(x / size), math.floor(y / size)
        if math.isinf(x) or math.isinf(y):
            raise InputError(
                f"positions: expected finite metres, or NaN where unknown, got infinity: {(x, y)}"
            )
        if math.isnan(x) or math.isnan(y):
            return None
        ix, iy = cell_indices_of(np.array([(x, y)], float), size)[0].tolist()
        return ix, iy
