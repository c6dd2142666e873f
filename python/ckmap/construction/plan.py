"""What is common to all the cells of one build or update."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from ckmap.construction.settings import METHODS, BuildSettings
from ckmap.construction.task import CellTask
from ckmap.model import AntennaArray, Cell, InputError, MapData, Recording, checks
from ckmap.model.checks import IntArray
from ckmap.model.grid import CellIndex, cell_indices_of
from ckmap.model.recording import check_plain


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
    updates: bool = False  # the result is merged into `earlier`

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
        """Plan an update, with the map's cell size and settings unless `options` has others."""
        cell_size = options.pop("cell_size", channel_map.cell_size)
        # A map made with `from_cells` can name a method that ckmap does not have.
        method = channel_map.method if channel_map.method in METHODS else "auto"
        synchronize = channel_map.synchronized and options.get("method", method) == "auto"
        own: dict[str, Any] = {
            "method": method,
            "num_paths": channel_map.num_paths,
            "synchronize": synchronize,
        }
        settings = BuildSettings(**own | options)
        return cls(carrier, cell_size, settings, channel_map, channel_map.origin, updates=True)

    def task(self, index: CellIndex, recording: Recording) -> CellTask:
        """Return the work for one cell, given its slots."""
        previous = None
        if self.earlier is not None:
            row = self.earlier.row_of(index)
            previous = self.earlier.cell(row) if row >= 0 else None
        if recording.channels is not None:  # builders never see the truth
            recording = replace(recording, channels=None)
        ports = None
        if recording.is_grid:
            if self.settings.method != "auto":
                check_plain(recording, f"method {self.settings.method!r}")
            ports = (cell_indices_of(recording.positions, self.cell_size) == index).all(axis=-1)
        return CellTask(index, recording, self.settings, previous, ports)

    def assemble(self, cells: Iterable[tuple[CellIndex, Cell]]) -> MapData:
        """Pack a stream of built cells into a map."""
        # An update keeps the map's pilot pattern, on which its estimators rely.
        pattern = self.earlier if self.earlier is not None and self.updates else self.carrier
        return MapData.from_cells(
            cells,
            cell_size=self.cell_size,
            array=self.carrier.array,
            subcarrier_spacing=self.carrier.subcarrier_spacing,
            subcarriers=pattern.subcarriers,
            method=self.settings.method,
            num_paths=self.settings.num_paths,
            origin=self.origin,
            synchronized=self.settings.synchronize,
        )
