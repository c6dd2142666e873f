"""Which cells of the map a reported position points to."""

import math
from collections.abc import Sequence

import numpy as np

from ckmap.estimation.cell_cache import Carrier, CellCache
from ckmap.kernels.loader import core
from ckmap.model import InputError, MapData, checks, limits
from ckmap.model.grid import CellIndex, cell_indices_of

_NEIGHBOURS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


class Places:
    """With `required`, a position in no cell of the map is an error."""

    def __init__(self, channel_map: MapData, cells: CellCache, *, required: bool) -> None:
        self._map = channel_map
        self._cells = cells
        self._required = required

    def reported(self, carrier: Carrier, position: Sequence[float]) -> core.PreparedCell | None:
        """Return the position's own cell."""
        index = self._index_of(position)
        row = -1 if index is None else self._map.row_of(index)
        if row < 0 and self._required:
            self._map.paths_at(checks.as_real_array(position, "positions"))  # raises
        return None if row < 0 else self._cells.get(carrier, row)

    def alternatives(self, carrier: Carrier, position: Sequence[float]) -> list[core.PreparedCell]:
        """Return the cells around it."""
        if (index := self._index_of(position)) is None:
            return []
        rows = (self._map.row_of((index[0] + dx, index[1] + dy)) for dx, dy in _NEIGHBOURS)
        return [self._cells.get(carrier, row) for row in rows if row >= 0]

    def _index_of(self, position: Sequence[float]) -> CellIndex | None:
        # Simulators call slot by slot, and NumPy's general route would take a fifth of such a call.
        (x, y), size = position, self._map.cell_size
        if abs(x) + abs(y) < limits.MAX_CELL_INDEX * size:
            return math.floor(x / size), math.floor(y / size)
        if math.isinf(x) or math.isinf(y):
            raise InputError(
                f"positions: expected finite metres, or NaN where unknown, got infinity: {(x, y)}"
            )
        if math.isnan(x) or math.isnan(y):
            return None
        ix, iy = cell_indices_of(np.array([position], float), size)[0].tolist()
        return ix, iy
