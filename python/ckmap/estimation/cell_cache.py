"""What depends only on the map and the subcarriers, computed once and kept within a memory bound."""

import math
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from ckmap.estimation.index import SignatureIndex
from ckmap.kernels.loader import core
from ckmap.kernels.signatures import Signatures
from ckmap.model import MapData, limits
from ckmap.model.aliases import touches_aliases
from ckmap.model.checks import IntArray
from ckmap.model.grid import CLUSTER_ROW
from ckmap.model.map_data import table_of

Candidate = tuple[core.PreparedCell, float, float]  # with its centre, which is NaN for a cluster

_MEMORY_BOUND = 256 * 2**20  # bytes: about 2,500 cells of the paper's size
_FEWEST_CELLS = 4


@dataclass(frozen=True, eq=False)
class Carrier:
    """A kernel, and the subcarriers on which it takes pilots and gives estimates."""

    kernel: core.Estimator
    pilots: IntArray
    outputs: IntArray


class CellCache:
    """The most recently used cells of one revision of a map.

    It has no lock, which a fork could leave held. Each step on the dictionary is atomic, and the worst that a
    race can do is prepare a cell twice.
    """

    def __init__(self, channel_map: MapData, *, synchronize: bool = False) -> None:
        self.revision = channel_map.revision
        self.found_aliases = False  # a cell was prepared whose paths the pilots' comb cannot keep apart
        self.signatures = Signatures(
            channel_map.array,
            channel_map.subcarrier_spacing,
            channel_map.subcarriers,
            synchronize or channel_map.synchronized,
        )
        self._index: SignatureIndex | None = None
        self._map = channel_map
        self._cells: OrderedDict[tuple[Carrier, int], Candidate] = OrderedDict()
        self._largest = 1

    def __len__(self) -> int:
        return len(self._cells)

    def index(self) -> SignatureIndex:
        """Return the index of all cells. The first call reads the whole map."""
        if self._index is None:
            self._index = SignatureIndex(table_of(self._map), self.signatures)
        return self._index

    def get(self, carrier: Carrier, row: int) -> core.PreparedCell:
        """Return the cell in a row of the map, as the carrier's kernel takes it."""
        return self.candidates(carrier, (row,))[0][0]

    def candidates(self, carrier: Carrier, rows: Iterable[int]) -> list[Candidate]:
        """Return the same for several rows, each with its centre."""
        cells = self._cells
        if 2 * len(cells) * self._largest < _MEMORY_BOUND:  # far from any eviction, so the order can wait
            return [cells.get((carrier, row)) or self._prepare(carrier, row) for row in rows]
        found = []
        for row in rows:
            key = carrier, row
            try:
                cells.move_to_end(key)
                candidate = cells[key]
            except KeyError:
                candidate = None
            found.append(candidate or self._prepare(carrier, row))
        return found

    def _prepare(self, carrier: Carrier, row: int) -> Candidate:
        stored = self._map.cell(row)
        paths = stored.paths
        self.found_aliases |= touches_aliases(paths, carrier.pilots, self._map.subcarrier_spacing)
        cell = carrier.kernel.prepare(
            paths.delays,
            paths.spatial_frequencies,
            paths.powers,
            stored.diffuse_power,
            min(stored.num_slots, limits.MAX_SLOTS),
            None if stored.memory is None else stored.memory.described(paths),
        )
        ix, iy = self._map.cell_indices[row].tolist()
        size = math.nan if iy == CLUSTER_ROW else self._map.cell_size
        self._cells[carrier, row] = candidate = cell, (ix + 0.5) * size, (iy + 0.5) * size
        self._largest = max(self._largest, cell.bytes)
        with suppress(KeyError):
            while len(self._cells) > max(_MEMORY_BOUND // self._largest, _FEWEST_CELLS):
                self._cells.popitem(last=False)
        return candidate
