"""The cells of the map that the kernel is offered for a port: that of its fix, and a short list of others."""

import math
import threading
from collections.abc import Sequence

import numpy as np

from ckmap.estimation.cell_cache import Carrier, CellCache
from ckmap.kernels.loader import core
from ckmap.model import InputError, MapData, checks, limits
from ckmap.model.grid import CLUSTER_ROW, CellIndex, cell_indices_of
from ckmap.model.kmeans import Vectors
from ckmap.model.map_data import table_of

Fix = Sequence[float]  # x, y and their error, in metres
Candidate = tuple[core.PreparedCell, float, float]  # with its centre

_AROUND = [(dx, dy) for dx in range(-2, 3) for dy in range(-2, 3) if abs(dx * dy) < 4]
_SHORT_LIST = 64
_FAR_FROM_FIX = 12  # of those, in case the fix is wrong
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

    def candidates(self, carrier: Carrier, fix: Fix, signature: Vectors) -> list[Candidate]:
        """Return the cells most like the signature or, if that is empty, those around the fix."""
        rows = self._most_alike(fix, signature) if len(signature) else self._around(fix)
        indices = self._map.cell_indices[rows]
        centres = np.where(indices[:, 1:] == CLUSTER_ROW, np.nan, (indices + 0.5) * self.cell_size).tolist()
        return [(self._cells.get(carrier, row), x, y) for row, (x, y) in zip(rows, centres, strict=True)]

    def _around(self, fix: Fix) -> list[int]:
        if (index := self._index_of(fix)) is None:
            return []
        rows = (self._map.row_of((index[0] + dx, index[1] + dy)) for dx, dy in _AROUND)
        return [row for row in rows if row >= 0]

    def _most_alike(self, fix: Fix, signature: Vectors) -> list[int]:
        with self._indexing:
            index = self._cells.index()
        near: list[int] = []
        if self._index_of(fix) is not None:
            reach = _REACH * math.hypot(fix[2], self.cell_size)
            rows = table_of(self._map).lookup.rows_within(fix[0], fix[1], reach, self.cell_size)
            if len(rows) <= _MOST_NEAR:
                near = index.best_of(rows, signature, _SHORT_LIST - _FAR_FROM_FIX).tolist()
        return sorted({*near, *index.search(signature, _SHORT_LIST - len(near)).tolist()})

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
