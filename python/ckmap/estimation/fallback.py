"""Slots that their own cell cannot serve: try the neighbouring cells, then do without the map."""

from dataclasses import dataclass

import numpy as np

from ckmap.construction.robust import fit_single_slot
from ckmap.estimation.batch import Batch
from ckmap.estimation.cell_cache import CellCache, prepare
from ckmap.kernels.loader import core
from ckmap.model import MapData, Recording, SlotFlag
from ckmap.model.checks import IntArray
from ckmap.model.grid import CellIndex

_NEIGHBOURS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
_ABOUT_THE_SIGNAL = SlotFlag.NO_SIGNAL | SlotFlag.DEAD_ANTENNA
_PATHS_OF_ONE_SLOT = 30  # more cost time and gain little beside the diffuse part


@dataclass(frozen=True)
class Fallback:
    """`untimed_kernel` is `kernel` without the timing search, which needs a map to search against."""

    channel_map: MapData
    cells: CellCache
    kernel: core.Estimator
    untimed_kernel: core.Estimator
    subcarriers: IntArray

    def rescue(self, batch: Batch, slot: int, index: CellIndex, *, mapped: bool) -> None:
        """Estimate a slot that is unmapped, or whose estimate with its own cell was flagged as a mismatch."""
        out = batch.estimates
        cause = SlotFlag.MAP_MISMATCH if mapped else SlotFlag.UNMAPPED
        if (trial := self._with_neighbours(batch, slot, index)) is not None:
            batch.adopt(slot, trial)
            out.flags[slot] |= int(cause | SlotFlag.NEIGHBOUR_CELL)
            return
        trial = self._without_map(batch, slot)
        # A map that is only partly outdated can still beat starting afresh.
        if not mapped or trial.estimates.error_variance[0] < out.error_variance[slot]:
            unsynchronized = out.flags[slot] & SlotFlag.UNSYNCHRONIZED.value
            batch.adopt(slot, trial)
            out.flags[slot] = (out.flags[slot] & _ABOUT_THE_SIGNAL.value) | unsynchronized
        out.flags[slot] |= int(cause)
        if out.timing_offsets is not None:
            out.timing_offsets[slot] = np.nan
            out.flags[slot] |= int(SlotFlag.TIMING_UNRESOLVED)

    def _with_neighbours(self, batch: Batch, slot: int, index: CellIndex) -> Batch | None:
        supported = []
        for dx, dy in _NEIGHBOURS:
            if (row := self.channel_map.row_of((index[0] + dx, index[1] + dy))) >= 0:
                trial = batch.trial(slot)
                if trial.estimate(self.kernel, self.cells[row], [0])[1]:
                    supported.append(trial)
        return min(supported, key=lambda trial: trial.estimates.error_variance[0], default=None)

    def _without_map(self, batch: Batch, slot: int) -> Batch:
        trial = batch.trial(slot)
        recording = Recording(
            trial.received,
            trial.pilots,
            np.zeros(2),
            array=self.channel_map.array,
            subcarrier_spacing=self.channel_map.subcarrier_spacing,
            subcarriers=self.subcarriers,
        )
        cell = prepare(self.untimed_kernel, fit_single_slot(recording, _PATHS_OF_ONE_SLOT), self_fitted=True)
        trial.estimate(self.untimed_kernel, cell, [0])
        return trial
