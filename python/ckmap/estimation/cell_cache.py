"""What depends only on the map and the subcarriers, computed once and kept within a memory bound."""

from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass

from ckmap.estimation.index import SignatureIndex
from ckmap.kernels.loader import core
from ckmap.kernels.signatures import Signatures
from ckmap.model import MapData, limits
from ckmap.model.aliases import touches_aliases
from ckmap.model.checks import IntArray
from ckmap.model.map_data import table_of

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
        self._cells: OrderedDict[tuple[Carrier, int], core.PreparedCell] = OrderedDict()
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
        key = carrier, row
        try:
            self._cells.move_to_end(key)
            return self._cells[key]
        except KeyError:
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
        self._cells[key] = cell
        self._largest = max(self._largest, cell.bytes)
        with suppress(KeyError):
            while len(self._cells) > max(_MEMORY_BOUND // self._largest, _FEWEST_CELLS):
                self._cells.popitem(last=False)
        return cell
