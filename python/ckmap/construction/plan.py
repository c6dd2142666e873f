"""What is common to all the cells of one build or update."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ckmap.construction.settings import METHODS, BuildSettings
from ckmap.construction.task import CellTask
from ckmap.model import AntennaArray, Cell, InputError, MapData, Recording, checks
from ckmap.model.checks import IntArray
from ckmap.model.grid import CellIndex


class Carrier(Protocol):
    """What recordings in memory and on disk both say about their signals."""

    @property
    def array(self) -> AntennaArray: ...
    @property
    def subcarrier_spacing(self) -> float: ...
    @property
    def subcarriers(self) -> IntArray: ...


@dataclass(frozen=True)
class BuildPlan:
    """The grid, the settings and the earlier map, checked against the recording before any cell is built."""

    carrier: Carrier
    cell_size: float
    settings: BuildSettings
    earlier: MapData | None = None
    origin: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        vars(self).update(cell_size=checks.positive_float(self.cell_size, "cell_size"))
        if self.earlier is None:
            return
        for name, got in (
            ("cell_size", self.cell_size),
            ("array", self.carrier.array),
            ("subcarrier_spacing", self.carrier.subcarrier_spacing),
        ):
            if got != (expected := getattr(self.earlier, name)):
                raise InputError(f"{name}: expected the map's {expected!r}, got {got!r}")

    @classmethod
    def for_update(cls, carrier: Carrier, channel_map: MapData, **options: Any) -> BuildPlan:
        """Plan an update, with the map's cell size, method and path limit unless `options` has others."""
        cell_size = options.pop("cell_size", channel_map.cell_size)
        # A map made with `from_cells` can name a method that ckmap does not have.
        method = channel_map.method if channel_map.method in METHODS else "auto"
        settings = BuildSettings(**{"method": method, "num_paths": channel_map.num_paths, **options})
        return cls(carrier, cell_size, settings, channel_map, channel_map.origin)

    def task(self, index: CellIndex, recording: Recording) -> CellTask:
        """Return the work for one cell, given its slots."""
        previous = None
        if self.earlier is not None and self.settings.uses_previous_paths:
            row = self.earlier.row_of(index)
            previous = self.earlier.cell(row) if row >= 0 else None
        if recording.channels is not None:  # builders never see the truth
            recording = replace(recording, channels=None)
        return CellTask(index, recording, self.settings, previous)

    def assemble(self, cells: Iterable[tuple[CellIndex, Cell]]) -> MapData:
        """Pack a stream of built cells into a map."""
        return MapData.from_cells(
            cells,
            cell_size=self.cell_size,
            array=self.carrier.array,
            subcarrier_spacing=self.carrier.subcarrier_spacing,
            subcarriers=self.carrier.subcarriers,
            method=self.settings.method,
            num_paths=self.settings.num_paths,
            origin=self.origin,
        )
