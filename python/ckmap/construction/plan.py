"""What is common to all the cells of one build or update."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ckmap.construction.calibration.survey import Sampler
from ckmap.construction.clustering import Clustering
from ckmap.construction.grouping import Group, VisitsByCell, ports_of, visits_of
from ckmap.construction.sample import Survey, read_sound
from ckmap.construction.settings import METHODS, BuildSettings
from ckmap.construction.task import CellTask
from ckmap.model import Cell, InputError, MapData, Recording, checks
from ckmap.model.antenna_array import check_panel
from ckmap.model.calibration import Calibration, at_elements, check_calibration
from ckmap.model.checks import IntArray
from ckmap.model.grid import CellIndex


@dataclass(frozen=True)
class BuildPlan:
    """The survey, the grid, the settings and the earlier map, checked before any cell is built."""

    survey: Survey
    cell_size: float
    settings: BuildSettings
    earlier: MapData | None = None
    origin: tuple[float, float] | None = None
    updates: bool = False  # the result is merged into `earlier`
    clusters: Sequence[Group] = ()  # of the visits without a position, once `learned`
    calibration: Calibration | Literal["auto"] | None = "auto"  # as the user chose
    radio: Calibration | None = None  # the calibration in use, once `learned`

    def __post_init__(self) -> None:
        vars(self).update(cell_size=checks.positive_float(self.cell_size, "cell_size"))
        if self.settings.method != "auto":
            check_panel(self.survey.array, f"method {self.settings.method!r}")
        if not isinstance(self.calibration, str):
            check_calibration(self.calibration, self.survey.array.num_antennas)
        elif self.calibration != "auto":
            raise InputError(f"calibration: expected 'auto', None or a Calibration, got {self.calibration!r}")
        if self.earlier is None:
            return
        if self.calibration is None and self.earlier.calibration is not None:
            raise InputError(
                "calibration: expected 'auto' or a Calibration, since the earlier map's paths refer to one. "
                "To keep that as it is, pass the map's own"
            )
        for name, got in (
            ("cell_size", self.cell_size),
            ("array", self.survey.array),
            ("subcarrier_spacing", self.survey.subcarrier_spacing),
        ):
            if got != (expected := getattr(self.earlier, name)):
                raise InputError(f"{name}: expected the map's {expected!r}, got {got!r}")

    @classmethod
    def for_update(cls, survey: Survey, channel_map: MapData, **options: Any) -> BuildPlan:
        """Plan an update, with the map's cell size and settings unless `options` has others."""
        cell_size = options.pop("cell_size", channel_map.cell_size)
        calibration = options.pop(
            "calibration", "auto" if channel_map.self_calibrating else channel_map.calibration
        )
        # A map made with `from_cells` can name a method that ckmap does not have.
        method = channel_map.method if channel_map.method in METHODS else "auto"
        synchronize = channel_map.synchronized and options.get("method", method) == "auto"
        own: dict[str, Any] = {
            "method": method,
            "num_paths": channel_map.num_paths,
            "synchronize": synchronize,
        }
        settings = BuildSettings(**own | options)
        return cls(
            survey,
            cell_size,
            settings,
            channel_map,
            channel_map.origin,
            updates=True,
            calibration=calibration,
        )

    def learned(self, threads: int) -> BuildPlan:
        """Return the plan with what the whole site shares. That comes before any cell is built."""
        if self.survey.symbol_times is not None and self.settings.method != "auto":
            raise InputError(
                f"recording: expected one port on one symbol for method {self.settings.method!r}, "
                "got resource grids"
            )
        plan = replace(self, radio=self._radio())
        unplaced = np.flatnonzero(np.isnan(self.survey.positions[..., 0]))
        if not len(unplaced):
            return plan
        clustering = Clustering(self.survey, plan.read, self.settings, threads)
        return replace(plan, clusters=clustering.groups(unplaced, self.earlier))

    def _radio(self) -> Calibration | None:
        if not isinstance(self.calibration, str):
            return self.calibration
        if self.settings.method != "auto":
            return None if self.earlier is None else self.earlier.calibration
        sampler = Sampler(self.survey, self.cell_size, self.settings, self.task)
        return (
            sampler.learned()
            if self.earlier is None or not len(self.earlier)
            else sampler.followed(self.earlier)
        )

    def read(self, slots: IntArray) -> tuple[IntArray, Recording | None]:
        """Return those of the increasing `slots` that are sound, as clusters and cells see them."""
        kept, recording = read_sound(self.survey, slots)
        if recording is not None and recording.channels is not None:  # builders never see the truth
            recording = replace(recording, channels=None)
        if recording is not None and self.radio is not None:
            recording = _at_elements(recording, self.radio)
        return kept, recording

    def cells(self) -> VisitsByCell:
        """Return the cells to build, each with its visits."""
        cells = VisitsByCell(self.survey.positions, self.cell_size, self.clusters)
        if not len(cells):
            raise InputError("recording: expected a slot with a position or a pilot, got no usable one")
        return cells

    def task(self, index: CellIndex, visits: IntArray, max_slots: int | None = None) -> CellTask | None:
        """Read the work for one cell, from at most `max_slots` evenly spread slots. None if all are bad."""
        num_ports = ports_of(self.survey.positions)
        slots = np.unique(visits // num_ports)
        if max_slots is not None and len(slots) > max_slots:
            slots = slots[np.arange(max_slots) * len(slots) // max_slots]
        slots, recording = self.read(slots)
        if recording is None:
            return None
        previous = None
        if self.earlier is not None:
            row = self.earlier.row_of(index)
            previous = self.earlier.cell(row) if row >= 0 else None
        ports = np.isin(visits_of(slots, num_ports), visits) if recording.is_grid else None
        return CellTask(index, recording, self.settings, previous, ports)

    def assemble(self, cells: Iterable[tuple[CellIndex, Cell]]) -> MapData:
        """Pack a stream of built cells into a map."""
        # An update keeps the map's pilot pattern, on which its estimators rely.
        pattern = self.earlier if self.earlier is not None and self.updates else self.survey
        return MapData.from_cells(
            cells,
            cell_size=self.cell_size,
            array=self.survey.array,
            subcarrier_spacing=self.survey.subcarrier_spacing,
            subcarriers=pattern.subcarriers,
            method=self.settings.method,
            num_paths=self.settings.num_paths,
            origin=self.origin,
            synchronized=self.settings.synchronize,
            calibration=self.radio,
            self_calibrating=isinstance(self.calibration, str),
        )


def _at_elements(recording: Recording, radio: Calibration) -> Recording:
    response = radio.response(recording.subcarriers, recording.subcarrier_spacing)
    received, levels = at_elements(recording.received, response, radio.mixing)
    factors, listed = levels.astype(np.float32), recording.interferer_pilots
    return replace(
        recording,
        received=received,
        pilots=recording.pilots * factors,
        interferer_pilots=None if listed is None else listed * factors,
    )
