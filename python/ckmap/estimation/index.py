"""Finds the cells whose signatures are most like a slot's, without reading those of all cells."""

import math

import numpy as np

from ckmap.kernels.signatures import Signatures
from ckmap.model.cell_table import CellTable
from ckmap.model.checks import IntArray
from ckmap.model.kmeans import Vectors, kmeans, nearest

_SCANNED = 2048  # cells that one search reads, if its groups are small enough
_FEWEST_GROUPS = 3
_SAMPLES_PER_GROUP = 16
_LEVELS = 255  # a signature is stored in a byte for each entry


class SignatureIndex:
    """The cells in about sqrt(cells) groups. A search reads the groups' centres, then the nearest groups."""

    def __init__(self, table: CellTable, signatures: Signatures) -> None:
        self._codes = np.empty((len(table), signatures.size), np.uint8)
        for start, stop in table.blocks():
            self._codes[start:stop] = np.rint(_LEVELS * signatures.of_cells(table, start, stop))
        self._centres = self._find_centres()
        labels = np.zeros(len(table), np.int64)
        if len(self._centres) > 1:
            for start, stop in table.blocks():
                labels[start:stop] = nearest(self._codes[start:stop].astype(np.float32), self._centres)
        sizes = np.bincount(labels, minlength=len(self._centres))
        self._groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
        self._sizes = sizes
        self._whole = self._codes.astype(np.float32) if len(table) <= _SCANNED else None

    def search(self, signature: Vectors, count: int) -> IntArray:
        """Return the rows of about the `count` most alike of all cells."""
        if self._whole is not None:
            return _largest(self._whole @ signature, count)
        order = np.argsort(-(self._centres @ signature))
        enough = max(int(np.searchsorted(np.cumsum(self._sizes[order]), _SCANNED)), _FEWEST_GROUPS)
        return self.best_of(np.concatenate([self._groups[g] for g in order[:enough]]), signature, count)

    def best_of(self, rows: IntArray, signature: Vectors, count: int) -> IntArray:
        """Return the `count` most alike of `rows`."""
        if self._whole is not None:
            return rows[_largest((self._whole @ signature)[rows], count)]
        return rows[_largest(self._codes.take(rows, axis=0).astype(np.float32) @ signature, count)]

    def _find_centres(self) -> Vectors:
        cells = len(self._codes)
        groups = math.isqrt(cells) if cells > _SCANNED else 0
        chosen = np.random.default_rng(0).choice(cells, _SAMPLES_PER_GROUP * groups, replace=False)
        return kmeans(self._codes[chosen].astype(np.float32) / np.float32(_LEVELS), groups)


def _largest(values: Vectors, count: int) -> IntArray:
    return np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
