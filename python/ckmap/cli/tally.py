"""Running totals over the blocks of `ckmap estimate`: flags, and the error wherever the truth is known."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.model import Estimates, GridEstimates, SlotFlag
from ckmap.model.accuracy import energy
from ckmap.model.checks import ComplexArray


class Tally:
    """Compares estimates with the truth on the subcarriers, or for grids at the times, that both have."""

    def __init__(self, known: NDArray[Any], outputs: NDArray[Any], is_grid: bool) -> None:
        _, self._in_truth, self._in_output = np.intersect1d(known, outputs, return_indices=True)
        self._axis, self._unit = (2, "slot(s) of a port") if is_grid else (1, "slot(s)")
        scope = " at the symbols' times" if is_grid else " on the pilot subcarriers"
        self._scope = "" if len(self._in_output) == len(outputs) else scope
        self._flagged: Counter[SlotFlag] = Counter()
        self._error_energy = self._true_energy = 0.0

    def add(self, estimates: Estimates | GridEstimates, truth: ComplexArray | None) -> None:
        """Count one block."""
        self._flagged += Counter({flag: np.count_nonzero(estimates.flags & flag.value) for flag in SlotFlag})
        if truth is not None and len(self._in_truth):
            known = truth.take(self._in_truth, self._axis)
            errors = estimates.channels.take(self._in_output, self._axis) - known
            scored = known.reshape(len(known), -1).any(axis=1)  # a bad slot has no truth
            self._error_energy += energy(errors[scored])
            self._true_energy += energy(known)

    def lines(self) -> Iterator[str]:
        """Yield the totals as text."""
        if self._true_energy:
            ratio = self._error_energy / self._true_energy
            yield f"NMSE {10 * math.log10(ratio) if ratio else -math.inf:.2f} dB{self._scope}"
        for flag, count in sorted(self._flagged.items()):
            yield f"{count:,} {self._unit} flagged {flag.name}"
