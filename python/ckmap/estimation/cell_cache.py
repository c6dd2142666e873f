"""What depends only on the map, computed once for each cell and kept within a memory bound."""

from collections import OrderedDict
from contextlib import suppress

from ckmap.construction.symptoms import touches_aliases
from ckmap.construction.units import Band
from ckmap.kernels.loader import core
from ckmap.model import Cell, MapData

_MEMORY_BOUND = 256 * 2**20  # bytes: about 1,300 cells of the paper's size
_FEWEST_CELLS = 4


def prepare(kernel: core.Estimator, cell: Cell, *, self_fitted: bool = False) -> core.PreparedCell:
    """Return a cell as the kernel takes it."""
    paths = cell.paths
    return kernel.prepare(
        paths.delays, paths.spatial_frequencies, paths.powers, cell.diffuse_power, self_fitted
    )


class CellCache:
    """The most recently used cells of one revision of a map.

    It has no lock, which a fork could leave held. Each step on the dictionary is atomic, and the worst that a
    race can do is prepare a cell twice.
    """

    def __init__(self, kernel: core.Estimator, channel_map: MapData, band: Band) -> None:
        self.revision = channel_map.revision
        self.found_aliases = False  # a cell was prepared whose paths the pilots' comb cannot keep apart
        self._kernel = kernel
        self._band = band
        self._map = channel_map
        self._cells: OrderedDict[int, core.PreparedCell] = OrderedDict()
        self._largest = 1

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, row: int) -> core.PreparedCell:
        try:
            self._cells.move_to_end(row)
            return self._cells[row]
        except KeyError:
            stored = self._map.cell(row)
        self.found_aliases |= touches_aliases(stored.paths, self._band)
        cell = self._cells[row] = prepare(self._kernel, stored)
        self._largest = max(self._largest, cell.bytes)
        with suppress(KeyError):
            while len(self._cells) > max(_MEMORY_BOUND // self._largest, _FEWEST_CELLS):
                self._cells.popitem(last=False)
        return cell
