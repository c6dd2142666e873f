"""What a channel knowledge map holds: the paths of every visited cell of a site."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import checks, limits
from ckmap.model.accuracy import aligned, energy, unexplained_energy
from ckmap.model.antenna_array import AntennaArray, aperture_of
from ckmap.model.calibration import Calibration, at_elements, check_calibration
from ckmap.model.cell import Cell
from ckmap.model.cell_table import CellTable
from ckmap.model.checks import ComplexArray, IntArray
from ckmap.model.errors import CkmapWarning, InputError, UnmappedPositionError
from ckmap.model.gauge import shift_between
from ckmap.model.grid import CLUSTER_ROW, CellIndex, cell_indices_of, check_has_places
from ckmap.model.kmeans import by_label
from ckmap.model.paths import Paths
from ckmap.model.recording import as_signal

Cells = Mapping[CellIndex, Cell] | Iterable[tuple[CellIndex, Cell]]
Map = TypeVar("Map", bound="MapData")

_BEST_ACCURACY = 1e-30  # rounding in double precision, and a finite figure for an exact fit


class MapData:
    """The plain data of `ckmap.ChannelMap`, which describes it and adds what needs files or builders."""

    _public_name = "ChannelMap"

    def __init__(
        self,
        table: CellTable,
        *,
        cell_size: float,
        array: AntennaArray,
        subcarrier_spacing: float,
        subcarriers: ArrayLike,
        method: str,
        num_paths: int,
        origin: ArrayLike | None = None,
        synchronized: bool = False,
        calibration: Calibration | None = None,
        self_calibrating: bool = True,
    ) -> None:
        checks.check_type(array, "array", AntennaArray)
        limits.check_limit(len(table), limits.MAX_CELLS, "cells", "cells")
        self._table = table
        self.cell_size = checks.positive_float(cell_size, "cell_size")
        self.array = array
        self.subcarrier_spacing = checks.positive_float(subcarrier_spacing, "subcarrier_spacing")
        self.subcarriers = checks.as_subcarriers(subcarriers, "subcarriers")
        self.method = str(method)
        self.num_paths = checks.positive_int(num_paths, "num_paths", limits.MAX_PATHS)
        self.origin = origin
        self.synchronized = bool(synchronized)
        self.calibration = check_calibration(calibration, array.num_antennas)
        self.self_calibrating = bool(self_calibrating)
        self.revision = 0
        most = int(np.diff(table.offsets["paths"]).max(initial=0))
        limits.check_limit(most, limits.MAX_PATHS, "cells", "paths in one cell")

    @classmethod
    def from_cells(
        cls,
        cells: Cells,
        *,
        cell_size: float,
        array: AntennaArray,
        subcarrier_spacing: float,
        subcarriers: ArrayLike,
        method: str,
        num_paths: int,
        origin: ArrayLike | None = None,
        synchronized: bool = False,
        calibration: Calibration | None = None,
        self_calibrating: bool = True,
    ) -> Self:
        """Make a map from {(ix, iy): Cell}, or from a stream of such pairs. Their order does not matter."""
        return cls(
            CellTable.pack(_checked(cells, array)),
            cell_size=cell_size,
            array=array,
            subcarrier_spacing=subcarrier_spacing,
            subcarriers=subcarriers,
            method=method,
            num_paths=num_paths,
            origin=origin,
            synchronized=synchronized,
            calibration=calibration,
            self_calibrating=self_calibrating,
        )

    def merged(self, newer: MapData) -> Self:
        """Return a map with the cells of `newer`, its method and pilot pattern, and this map's other cells.

        Cells that this map holds keep their rows. The clusters of `newer` are numbered on from this map's.
        If each map has learned its own calibration of one radio, the paths of `newer` are moved to this
        map's. Calibrations that do not agree give a warning.
        """
        checks.check_type(newer, "newer", MapData)
        self._check_matches(newer)
        indices = newer.cell_indices.copy()
        indices[~newer.has_place, 0] += next_cluster(self)
        columns = newer._table.columns | {"indices": indices}
        radio, shift = (self.array, newer.subcarriers, self.subcarrier_spacing), None
        if newer.calibration != self.calibration and len(self):
            shift = shift_between(newer.calibration, self.calibration, *radio)
            if shift is None:
                warnings.warn(
                    "the maps' calibrations do not agree, so the older cells may no longer fit. "
                    "Add the newer slots with `update`, or build with calibration=older.calibration",
                    CkmapWarning,
                    stacklevel=2,
                )
        if shift is not None:
            frequencies = columns["spatial_frequencies"][:] + shift.frequencies
            columns["spatial_frequencies"] = aperture_of(self.array).wrapped(frequencies)
            columns |= {name: columns[name][:] + shift.delay for name in ("delays", "delay_window")}
            columns |= {name: columns[name][:] * shift.power for name in ("powers", "diffuse_power")}
        merged = self._replaced(newer, CellTable(columns, newer._table.offsets))
        merged.calibration = newer.calibration if shift is None else self.calibration
        return merged

    def _check_matches(self, newer: MapData) -> None:
        for name in ("cell_size", "array", "subcarrier_spacing"):
            expected, got = getattr(self, name), getattr(newer, name)
            if got != expected:
                raise InputError(f"{name}: expected the map's {expected!r}, got {got!r}")
        if self.origin and newer.origin and newer.origin != self.origin:
            raise InputError(f"origin: expected the map's {self.origin!r}, got {newer.origin!r}")

    def _replaced(self, newer: MapData, cells: CellTable) -> Self:
        self._check_matches(newer)
        return type(self)(
            self._table.merged(cells),
            cell_size=self.cell_size,
            array=self.array,
            subcarrier_spacing=self.subcarrier_spacing,
            subcarriers=newer.subcarriers,
            method=newer.method,
            num_paths=max(self.num_paths, newer.num_paths),
            origin=self.origin or newer.origin,
            synchronized=self.synchronized or newer.synchronized,
            calibration=newer.calibration,
            self_calibrating=newer.self_calibrating,
        )

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        return f"<ChannelMap: {census_of(self)}, {self.array}, {self.method!r}>"

    @property
    def origin(self) -> tuple[float, float] | None:
        """(latitude, longitude) in degrees of the position (0, 0), or None. It may be set."""
        return self._origin

    @origin.setter
    def origin(self, degrees: ArrayLike | None) -> None:
        self._origin = None if degrees is None else checks.as_origin(degrees)

    @property
    def cell_indices(self) -> IntArray:
        """[row, 2] grid indices (ix, iy) of the cells."""
        return self._table.indices

    @property
    def has_place(self) -> NDArray[np.bool_]:
        """[row] whether it is a cell of the grid, or else a cluster of slots that had no position.

        A cluster's `cell_indices` are its number and 2**52.
        """
        return np.asarray(self._table.indices[:, 1] != CLUSTER_ROW)

    def row_of(self, index: CellIndex) -> int:
        """Return the row of the cell (ix, iy), or -1 if the map does not hold it."""
        return self._table.lookup.row_of(index)

    def rows_at(self, positions: ArrayLike) -> IntArray:
        """Return the [slot] rows of [slot, 2 or 3] positions in metres, with -1 outside the map."""
        points = checks.as_positions(positions, "positions")
        return self._table.lookup.rows_of(cell_indices_of(points, self.cell_size))

    def cell(self, row: int) -> Cell:
        """Return the cell in a row, from 0 to len(map) - 1."""
        return self._table.cell(checks.bounded_int(row, "row", 0, len(self) - 1), self.array)

    def cell_at(self, position: ArrayLike) -> Cell:
        """Return the cell of one position in metres, or raise `UnmappedPositionError`."""
        return self._table.cell(self._single_row(position), self.array)

    def paths_at(self, position: ArrayLike) -> Paths:
        """Return the paths of one position in metres, or raise `UnmappedPositionError`."""
        return self._table.paths(self._single_row(position), self.array)

    def accuracy_db(
        self, channels: ArrayLike, positions: ArrayLike | None = None, *, subcarriers: ArrayLike | None = None
    ) -> float:
        """Return the CKM accuracy of the paper's Definition 1 in dB. Lower is better.

        It is the energy that the best gains on each cell's paths leave unexplained, over the energy
        of the channels, both summed over all slots. In a `synchronized` map each slot also takes its best
        timing offset. A slot without a position is scored on the cell that suits it best, and so is every
        slot if the map has only clusters. The map's `calibration` is taken out of the channels first.

        Args:
            channels: [slot, subcarrier, antenna] true channels.
            positions: [slot, 2 or 3] metres, all inside the map. None or NaN where unknown.
            subcarriers: the indices that `channels` is given on. By default the map's.
        """
        truth = as_signal(channels, "channels", self.array)
        indices = (
            self.subcarriers if subcarriers is None else checks.as_subcarriers(subcarriers, "subcarriers")
        )
        points = np.full((len(truth), 2), np.nan)
        if positions is not None:
            points = checks.as_positions(positions, "positions", optional=True)
        if truth.shape[:2] != (len(points), len(indices)):
            raise InputError(
                f"channels: expected {len(points)} slots to match positions and {len(indices)} subcarriers, "
                f"got shape {truth.shape}"
            )
        if self.calibration is not None:
            response = self.calibration.response(indices, self.subcarrier_spacing)
            undone, levels = at_elements(truth, response, self.calibration.mixing)
            truth = undone / levels[:, np.newaxis]
        is_placed = ~np.isnan(points[:, 0]) & (self.has_place.any() or not len(self))
        placed, unplaced = np.flatnonzero(is_placed), np.flatnonzero(~is_placed)
        rows = self._mapped_rows(points[placed], "positions")
        residual = total = 0.0
        for row, slots in by_label(placed, rows):
            cell_truth = truth[slots]
            residual += self._unexplained(row, cell_truth, indices)
            total += energy(cell_truth)
        if len(unplaced):
            for slot, candidates in zip(unplaced, self._likely_rows(truth[unplaced], indices), strict=True):
                energies = (self._unexplained(row, truth[[slot]], indices) for row in candidates)
                residual += min(energies, default=energy(truth[slot]))
                total += energy(truth[slot])
        if not 0 < total < math.inf:
            raise InputError(f"channels: expected a finite energy above zero to normalise by, got {total}")
        return 10 * math.log10(max(residual / total, _BEST_ACCURACY))

    def _unexplained(self, row: int, channels: ComplexArray, subcarriers: IntArray) -> float:
        paths = self._table.paths(row, self.array)
        if self.synchronized:
            channels = aligned(paths, channels, subcarriers, self.subcarrier_spacing)
        return unexplained_energy(paths, channels, subcarriers, self.subcarrier_spacing)

    def _likely_rows(self, channels: ComplexArray, subcarriers: IntArray) -> IntArray:
        """The [slot, candidate] cells to try. `ChannelMap`, which has the kernels, makes the list short."""
        return np.broadcast_to(np.arange(len(self)), (len(channels), len(self)))

    def _single_row(self, position: ArrayLike) -> int:
        rows = self._mapped_rows(position, "position")
        if len(rows) != 1:
            raise InputError(f"position: expected one position (x, y), got {len(rows)}")
        return int(rows[0])

    def _mapped_rows(self, positions: ArrayLike, name: str) -> IntArray:
        points = checks.as_positions(positions, name)
        indices = cell_indices_of(points, self.cell_size)
        rows = self._table.lookup.rows_of(indices)
        if rows.min(initial=0) < 0:
            check_has_places(self.cell_indices, name)
            slot = np.argmin(rows)
            raise UnmappedPositionError(
                f"{name}: {tuple(points[slot].tolist())} m is outside the map: its cell "
                f"{tuple(indices[slot].tolist())} is not among the {len(self)} mapped cells"
            )
        return rows


def table_of(channel_map: MapData) -> CellTable:
    """Return a map's flat arrays, for the parts of ckmap that pass over all of its cells."""
    return channel_map._table


def refreshed(channel_map: Map, rebuilt: MapData) -> Map:
    """Return the map with the cells and clusters of an update in place of its own."""
    return channel_map._replaced(rebuilt, rebuilt._table)


def chosen_row(channel_map: MapData, position: ArrayLike | None, cluster: int | None) -> int | None:
    """Return the row of the cell at a position or of the cluster with a number, or None given neither."""
    if cluster is None:
        return None if position is None else channel_map._single_row(position)
    if position is not None:
        raise InputError("cluster: expected either it or a position, got both")
    row = channel_map.row_of((checks.bounded_int(cluster, "cluster", 0), CLUSTER_ROW))
    if row < 0:
        raise InputError(f"cluster: there is no number {cluster} among the map's {census_of(channel_map)}")
    return row


def next_cluster(channel_map: MapData) -> int:
    """Return the number after those of the map's clusters."""
    return int(channel_map.cell_indices[~channel_map.has_place, 0].max(initial=-1)) + 1


def census_of(channel_map: MapData) -> str:
    """Say how many cells and clusters the map has."""
    clusters = np.count_nonzero(~channel_map.has_place)
    cells = f"{len(channel_map) - clusters:,} cells of {channel_map.cell_size:g} m"
    if not clusters:
        return cells
    others = f"{clusters:,} cluster(s) without a place"
    return f"{cells} and {others}" if clusters < len(channel_map) else others


def _checked(cells: Cells, array: AntennaArray) -> Iterator[tuple[CellIndex, Cell]]:
    for index, cell in cells.items() if isinstance(cells, Mapping) else cells:
        checks.check_type(cell, "cells", Cell)
        if not hasattr(index, "__len__") or len(index) != 2:
            raise InputError(f"cells: expected indices (ix, iy), got {index!r}")
        if cell.paths.array != array:
            raise InputError(f"cells: expected paths of the map's {array!r}, got {cell.paths.array!r}")
        ix, iy = (
            checks.bounded_int(i, "cells", -limits.MAX_CELL_INDEX, limits.MAX_CELL_INDEX) for i in index
        )
        yield (ix, iy), cell
