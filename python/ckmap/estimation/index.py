"""Finds the cells whose signatures are most like a slot's, without reading those of all cells."""

import math

import numpy as np

from ckmap.kernels.loader import core
from ckmap.kernels.signatures import Signatures
from ckmap.model.cell_table import CellTable
from ckmap.model.checks import IntArray
from ckmap.model.kmeans import Vectors, kmeans, nearest

_SCANNED = 2048  # cells that one search reads, if its groups are small enough
_FEWEST_GROUPS = 3
_SAMPLES_PER_GROUP = 16
_LEVELS = 255  # a signature is stored in a byte for each entry


class SignatureIndex:
    """The cells in about sqrt(cells) groups. A search reads the groups' centres, then the nearest groups.

    Most entries of a slot's signature are zero. The codes are [entry, cell], so that those are never read.
    """

    def __init__(self, table: CellTable, signatures: Signatures) -> None:
        self._codes = np.empty((signatures.size, len(table)), np.uint8)
        for start, stop in table.blocks():
            self._codes[:, start:stop] = (
                np.rint(_LEVELS * signatures.of_cells(table, start, stop)).astype(np.uint8).T
            )
        centres, labels = self._find_centres(), np.zeros(len(table), np.int64)
        if len(centres) > 1:
            for start, stop in table.blocks():
                labels[start:stop] = nearest(self._codes[:, start:stop].T.astype(np.float32), centres)
        self._centres = np.ascontiguousarray(centres.T)
        self._sizes = np.bincount(labels, minlength=len(centres))
        ends = np.cumsum(self._sizes)
        self._spans = np.c_[ends - self._sizes, ends]
        self._rows = np.argsort(labels, kind="stable")  # of the map, for each column of the codes
        self._columns = np.argsort(self._rows)
        for entry in self._codes:  # in place, since they may take gigabytes
            entry[:] = entry[self._rows]

    def search(self, signature: Vectors, count: int) -> IntArray:
        """Return the rows of about the `count` most alike of all cells, in that order."""
        if len(self._sizes) <= 1:
            return _largest(core.likeness(signature, self._codes, [(0, len(self._rows))]), count)
        (entries,) = signature.nonzero()
        order = np.argsort(-(signature[entries] @ self._centres[entries]))
        groups = order[: max(int(np.searchsorted(np.cumsum(self._sizes[order]), _SCANNED)), _FEWEST_GROUPS)]
        spans = self._spans[groups].tolist()
        rows = np.concatenate([self._rows[first:end] for first, end in spans])
        return rows[_largest(core.likeness(signature, self._codes, spans), count)]

    def best_of(self, rows: IntArray, signature: Vectors, count: int) -> IntArray:
        """Return the `count` most alike of `rows`, in that order."""
        (entries,) = signature.nonzero()
        codes = self._codes.take(entries[:, None] * len(self._rows) + self._columns[rows])
        return rows[_largest(signature[entries] @ codes.astype(np.float32), count)]

    def _find_centres(self) -> Vectors:
        cells = self._codes.shape[1]
        groups = math.isqrt(cells) if cells > _SCANNED else 0
        chosen = np.random.default_rng(0).choice(cells, _SAMPLES_PER_GROUP * groups, replace=False)
        return kmeans(self._codes.T[chosen].astype(np.float32) / np.float32(_LEVELS), groups)


def _largest(values: Vectors, count: int) -> IntArray:
    return (-values).argsort()[:count]
