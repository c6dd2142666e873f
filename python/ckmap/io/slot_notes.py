"""What was wrong with some slots of a file, collected so that each cause is told once."""

import warnings
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ckmap.model import CkmapWarning
from ckmap.model.checks import IntArray

_MOST_RUNS = 20


class SlotNotes:
    """Slot numbers by file and cause."""

    def __init__(self) -> None:
        self._slots: defaultdict[tuple[str, str], list[IntArray]] = defaultdict(list)
        self.latest = ""

    def add(self, path: str, slots: Iterable[int] | IntArray, cause: str) -> None:
        """Note that `cause` holds for these slots, if there are any."""
        if len(numbers := np.asarray(slots, np.int64)):
            self._slots[path, cause].append(numbers)
            self.latest = _describe(path, numbers, cause)

    def warn(self) -> None:
        """Give one warning for each file and cause."""
        for (path, cause), parts in self._slots.items():
            warnings.warn(_describe(path, np.concatenate(parts), cause), CkmapWarning, stacklevel=3)


def _describe(path: str, slots: IntArray, cause: str) -> str:
    slots = np.unique(slots)
    breaks = np.flatnonzero(np.diff(slots) != 1)
    firsts, lasts = slots[np.r_[0, breaks + 1]], slots[np.r_[breaks, -1]]
    runs = [
        str(first) if first == last else f"{first} to {last}"
        for first, last in zip(firsts[:_MOST_RUNS], lasts, strict=False)
    ]
    listed = ", ".join(runs) + (" and more" if len(firsts) > _MOST_RUNS else "")
    if len(slots) == 1:
        return f"{path}: slot {listed} (counted from 0): {cause}"
    return f"{path}: {len(slots):,} slots ({listed}, counted from 0): {cause}"
