"""Columns of a map that need not be in memory."""

import bisect
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class Rows(Protocol):
    """An array, or a stand-in that reads slices of one from a file."""

    def __getitem__(self, rows: slice, /) -> NDArray[Any]: ...


Run = tuple[Rows, int, int]  # the entries start:stop of a column


def join(runs: list[Run]) -> Rows:
    """Concatenate runs. Those in a file stay there, so that updating a huge map does not load it."""
    if all(isinstance(source, np.ndarray) for source, _, _ in runs):
        return np.concatenate([source[start:stop] for source, start, stop in runs])
    return _Spliced(runs)


class _Spliced:
    """Runs laid end to end. They never nest, so look-ups stay quick after many updates."""

    def __init__(self, runs: list[Run]) -> None:
        self._empty = runs[0][0][0:0].copy()
        self._runs = [run for run in _flattened(runs) if run[1] < run[2]]
        self._starts = [0, *itertools.accumulate(stop - start for _, start, stop in self._runs)]

    def __getitem__(self, rows: slice, /) -> NDArray[Any]:
        runs = self.runs_within(*rows.indices(self._starts[-1])[:2])
        return np.concatenate([self._empty, *(source[start:stop] for source, start, stop in runs)])

    def runs_within(self, first: int, end: int) -> Iterator[Run]:
        for i in range(bisect.bisect_right(self._starts, first) - 1, bisect.bisect_left(self._starts, end)):
            source, start, stop = self._runs[i]
            shift = start - self._starts[i]
            yield source, max(start, first + shift), min(stop, end + shift)


def _flattened(runs: Iterable[Run]) -> Iterator[Run]:
    for source, start, stop in runs:
        if isinstance(source, _Spliced):
            yield from _flattened(source.runs_within(start, stop))
        elif isinstance(source, np.ndarray):  # a view would keep replaced cells alive
            yield source[start:stop].copy(), 0, stop - start
        else:
            yield source, start, stop
