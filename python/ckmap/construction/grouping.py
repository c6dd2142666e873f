"""Sort visits into cells. A visit is one port of one slot, and has the number slot * ports + port."""

from collections.abc import Iterator, Sequence

import numpy as np

from ckmap.model import limits
from ckmap.model.checks import FloatArray, IntArray
from ckmap.model.grid import CellIndex, CellLookup, cell_indices_of

Group = tuple[CellIndex, IntArray]  # a cell and its increasing visits


class VisitsByCell:
    """Iterates over the cells of the grid, sorted by index, and then over the `clusters` of the other visits.

    Args:
        positions: [slot, 2] or [slot, port, 2] metres, NaN where unknown.
    """

    def __init__(self, positions: FloatArray, cell_size: float, clusters: Sequence[Group] = ()) -> None:
        points = positions.reshape(-1, 2)
        placed = np.flatnonzero(~np.isnan(points[:, 0]))
        indices = cell_indices_of(points[placed], cell_size)
        order = np.lexsort(indices.T[::-1])
        self._visits, ordered = placed[order], indices[order]
        is_first = np.ones(len(ordered), bool)
        is_first[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
        self._indices, self._clusters = ordered[is_first], clusters
        self._bounds = np.append(np.flatnonzero(is_first), len(ordered))
        limits.check_limit(len(self), limits.MAX_CELLS, "positions", "cells")

    def __len__(self) -> int:
        return len(self._indices) + len(self._clusters)

    def __iter__(self) -> Iterator[Group]:
        for (ix, iy), start, stop in zip(self._indices, self._bounds[:-1], self._bounds[1:], strict=True):
            yield (int(ix), int(iy)), self._visits[start:stop]
        yield from self._clusters

    def best_surveyed(self, count: int, enough: int, known: CellLookup | None = None) -> list[Group]:
        """Return cells of the grid, those in `known` first, and then by their visits up to `enough`.

        Equal ones are taken from all over the site, and the order of the slots plays no part.
        """
        scattered = np.random.default_rng(0).permutation(len(self._indices))
        is_new = np.zeros(len(scattered), bool) if known is None else known.rows_of(self._indices) < 0
        chosen = np.lexsort((scattered, -np.minimum(np.diff(self._bounds), enough), is_new))[:count]
        indices = map(tuple, self._indices[chosen].tolist())
        visits = (self._visits[self._bounds[k] : self._bounds[k + 1]] for k in chosen)
        return list(zip(indices, visits, strict=True))


def ports_of(positions: FloatArray) -> int:
    """Return how many visits a slot has."""
    return positions.shape[1] if positions.ndim == 3 else 1


def visits_of(slots: IntArray, ports: int) -> IntArray:
    """Return the [slot, port] numbers of the slots' visits."""
    return slots[:, np.newaxis] * ports + np.arange(ports)
