"""Which slots a calibration is learned from. They depend on the survey alone, and their number is bounded."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ckmap.construction.calibration.learning import learn, looks_ideal
from ckmap.construction.calibration.probe import Probe
from ckmap.construction.calibration.restart import follow
from ckmap.construction.calibration.taps import is_out_of_focus, strong_taps
from ckmap.construction.grouping import Group, VisitsByCell
from ckmap.construction.sample import Survey, sample_of, slots_within
from ckmap.construction.settings import BuildSettings
from ckmap.construction.task import CellTask
from ckmap.model import Calibration, CkmapWarning, MapData
from ckmap.model.checks import IntArray
from ckmap.model.grid import CLUSTER_ROW, CellIndex
from ckmap.model.map_data import table_of

_MOST_CELLS = 24
_CELLS_TRIED = 128  # for a slot whose own cell is not known
_SAMPLES_OF_A_CELL = 2**15
_NOISY = 10.0  # times a typical chain's noise
_RESTARTED = 0.97  # the coherence of old and new phases: they differ by more than 14 degrees


@dataclass(frozen=True)
class _Budget:
    slots_of_a_cell: int
    slots: int
    samples: int

    def for_slots_of(self, survey: Survey) -> "_Budget":
        """A small slot shows little and costs little, so more of them are taken."""
        own = min(max(self.slots_of_a_cell, slots_within(survey, _SAMPLES_OF_A_CELL)), _STUDY.slots_of_a_cell)
        return _Budget(own, min(self.slots * own // self.slots_of_a_cell, _STUDY.slots), self.samples)


_GLANCE = _Budget(6, 24, 2**19)
_STUDY = _Budget(16, 72, 2**22)  # at 0 dB SINR this leaves an error of about -38 dB


@dataclass(frozen=True)
class Sampler:
    """A survey's best-surveyed cells, and then some of its visits without a position."""

    survey: Survey
    cell_size: float
    settings: BuildSettings
    read: Callable[[CellIndex, IntArray, int], CellTask | None]

    def learned(self) -> Calibration | None:
        """Return the calibration of the survey's radio, or None if the radio is as good as ideal."""
        groups = self._groups()
        glance = [probe.thinned() for probe in self._probes(groups, _GLANCE).values()]
        if not glance:
            return None
        calibration = None
        if not looks_ideal(glance, self.settings.num_paths):
            calibration = learn(list(self._probes(groups, _STUDY).values()), self.settings.num_paths)
        noise = np.median(np.concatenate([probe.noise_levels() for probe in glance]), axis=0)
        if calibration is None and noise.max() < _NOISY:
            return None
        return replace(calibration or Calibration(np.ones(len(noise))), noise_levels=noise)

    def followed(self, earlier: MapData) -> Calibration | None:
        """Return the calibration of `earlier`, with new phases if the radio has been restarted since."""
        old = earlier.calibration or Calibration(np.ones(earlier.array.num_antennas))
        groups, counts = self._groups(earlier), np.diff(table_of(earlier).offsets["paths"])
        mapped = [group for group in groups if (row := _row_of(group[0], earlier)) >= 0 and counts[row]]
        glance = self._probes(mapped or groups, _GLANCE)
        if not glance or not counts.any():
            return earlier.calibration
        # Searching the map for the slots' cells is slow, so it waits for a sign.
        if not mapped and not is_out_of_focus(
            strong_taps(probe.corrected(old) for probe in glance.values()), earlier.array
        ):
            return earlier.calibration

        def under_known_paths(probes: dict[CellIndex, Probe], calibration: Calibration) -> Calibration | None:
            rows = (_candidates(index, earlier, counts > 0) for index in probes)
            paths = [[table_of(earlier).paths(row, earlier.array) for row in own] for own in rows]
            return follow(list(probes.values()), paths, calibration, self.settings.num_paths)

        if (new := under_known_paths(glance, old)) is None:
            # The paths that one parked user has at one delay look like scrambled phases too.
            if not mapped and len(glance) > 1:
                _warn(
                    "the radio's phases seem to have changed, but no slot matches a cell of the map, so they "
                    "could not be learned again. Add slots from a mapped place to the update"
                )
            return earlier.calibration
        new = under_known_paths(self._probes(mapped or groups, _STUDY), old) or new
        middle = [int(np.median(self.survey.subcarriers))]
        after, before = (each.response(middle, earlier.subcarrier_spacing) for each in (new, old))
        if np.abs((after / before).reshape(earlier.array.polarizations, -1).mean(axis=1)).min() < _RESTARTED:
            _warn(
                "the radio's chains have new phases, as after a restart. The map's calibration now has them"
            )
        return new

    def _groups(self, earlier: MapData | None = None) -> list[Group]:
        cells = VisitsByCell(self.survey.positions, self.cell_size)
        known = None if earlier is None else table_of(earlier).lookup
        groups = cells.best_surveyed(_MOST_CELLS, _STUDY.slots_of_a_cell, known)
        unplaced = np.flatnonzero(np.isnan(self.survey.positions[..., 0]))
        alone = sample_of(unplaced, _MOST_CELLS - len(groups), self.settings.seed)
        return groups + [((-1 - int(visit), CLUSTER_ROW), np.array([visit])) for visit in alone]

    def _probes(self, groups: Sequence[Group], budget: _Budget) -> dict[CellIndex, Probe]:
        budget = budget.for_slots_of(self.survey)
        probes: dict[CellIndex, Probe] = {}
        left = min(budget.slots, max(slots_within(self.survey, budget.samples), 2))
        for index, visits in groups:
            if left > 0 and (task := self.read(index, visits, min(left, budget.slots_of_a_cell))) is not None:
                left -= task.recording.num_slots
                probe = Probe.of(task.recording, task.ports, synchronize=self.settings.synchronize)
                # The noise of slots that are repeated in another cell would pass for the radio's.
                if len(probe.signals) and not any(
                    np.array_equal(probe.signals, other.signals) for other in probes.values()
                ):
                    probes[index] = probe
        return probes


def _row_of(index: CellIndex, earlier: MapData) -> int:
    return -1 if index[1] == CLUSTER_ROW else earlier.row_of(index)


def _candidates(index: CellIndex, earlier: MapData, has_paths: np.ndarray) -> IntArray:
    """The rows of the cell itself; or else of the nearest cells; or else of cells from all over the map."""
    if (row := _row_of(index, earlier)) >= 0 and has_paths[row]:
        return np.array([row])
    rows = np.flatnonzero(has_paths)
    if index[1] == CLUSTER_ROW or not earlier.has_place.any():
        return sample_of(rows, _CELLS_TRIED, 0)
    distances = np.hypot(*(earlier.cell_indices[rows] - index).T.astype(float))
    return rows[np.argsort(distances, kind="stable")[: _CELLS_TRIED // 16]]


def _warn(message: str) -> None:
    warnings.warn(message, CkmapWarning, stacklevel=8)  # the caller of ChannelMap.update
