"""Cells stored column by column, as they are in a map file.

To store another field of `Cell`, add it to `COLUMNS`: packing, merging and the file follow from there.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ckmap.model.antenna_array import AntennaArray
from ckmap.model.cell import Cell
from ckmap.model.checks import IntArray
from ckmap.model.grid import CellIndex, CellLookup
from ckmap.model.memory import CellMemory
from ckmap.model.paths import Paths
from ckmap.model.rows import Rows, Run, join


class Column(NamedTuple):
    """One stored field. It has an entry for each cell, or for each member of a ragged `group`."""

    group: str
    dtype: str
    unit: str = ""
    entry_shape: tuple[int, ...] = ()
    optional: bool = False  # NaN stands for None
    required: bool = True  # a file may leave out the others, which then hold zeros or no entries


COLUMNS = {
    "indices": Column("cells", "<i8", "cell_size", (2,)),
    "num_slots": Column("cells", "<i8"),
    "noise_variance": Column("cells", "<f8"),
    "iterations": Column("cells", "<i4"),
    "converged": Column("cells", "u1"),
    "expected_accuracy_db": Column("cells", "<f8", "dB", optional=True),
    "diffuse_power": Column("cells", "<f8"),
    "delay_window": Column("cells", "<f8", "s", (2,)),
    "flags": Column("cells", "<u4"),
    "delays": Column("paths", "<f8", "s"),
    "spatial_frequencies": Column("paths", "<f8", "rad/element", (2,)),
    "powers": Column("paths", "<f8"),
    "interferer_activity": Column("interferers", "<f8"),
    "memory_count": Column("cells", "<f8", required=False),
    "memory_width": Column("cells", "<f8", "subcarriers", required=False),
    "memory_centre": Column("cells", "<i8", "subcarriers", required=False),
    "memory_doubts": Column("cells", "<i4", required=False),
    "memory_gains": Column("memories", "<f4", "", (2,), required=False),
}
# Cells differ in how many entries they have in these groups. Each maps to a column that counts them.
RAGGED_GROUPS = {"paths": "delays", "interferers": "interferer_activity", "memories": "memory_gains"}


class CellTable:
    """An immutable table of cells with a constant-time index.

    Attributes:
        columns: the values of each of `COLUMNS`.
        offsets: for each ragged group, [cell + 1] bounds: row r owns offsets[r]:offsets[r + 1].
        indices: [cell, 2] grid indices.
        lookup: finds the rows of grid indices.
    """

    def __init__(self, columns: Mapping[str, Rows], offsets: Mapping[str, IntArray]) -> None:
        self.columns = dict(columns)
        self.offsets = dict(offsets)
        self.indices: IntArray = columns["indices"][:].view()
        self.indices.flags.writeable = False
        self.lookup = CellLookup(self.indices)

    @classmethod
    def pack(cls, cells: Iterable[tuple[CellIndex, Cell]]) -> CellTable:
        """Store cells in the order of their indices, without keeping the objects alive."""
        buffers = {name: bytearray() for name in COLUMNS}
        counts = {group: [0] for group in RAGGED_GROUPS}
        for index, cell in cells:
            values = {"indices": index, **vars(cell), **vars(cell.paths), **_memory_columns(cell.memory)}
            for name, column in COLUMNS.items():
                buffers[name] += np.asarray(values[name], column.dtype).tobytes()
            for group, name in RAGGED_GROUPS.items():
                counts[group].append(len(values[name]))
        columns = {
            name: np.frombuffer(buffers[name], column.dtype).reshape(-1, *column.entry_shape)
            for name, column in COLUMNS.items()
        }
        table = cls(columns, {group: np.cumsum(count, dtype=np.int64) for group, count in counts.items()})
        order = np.lexsort(table.indices.T[::-1])
        return table if (np.diff(order) == 1).all() else _gather([table], np.zeros_like(order), order)

    def merged(self, newer: CellTable) -> CellTable:
        """Return a table in which `newer` replaces or follows these cells. Existing cells keep their rows."""
        targets = self.lookup.rows_of(newer.indices)
        added = targets < 0
        rows = np.arange(len(self) + np.count_nonzero(added))
        targets[added] = rows[len(self) :]
        sources = np.zeros_like(rows)
        sources[targets], rows[targets] = 1, np.arange(len(newer))
        return _gather([self, newer], sources, rows)

    def __len__(self) -> int:
        return len(self.indices)

    def __reduce__(self) -> tuple[Any, ...]:
        # The values travel, not the file that they may be in: it can be gone, or on another machine.
        return CellTable, ({name: values[:] for name, values in self.columns.items()}, self.offsets)

    def entries(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """Return what the rows from `start` up to `stop` hold in a column."""
        values, first, end = self.run(name, start, stop)
        return values[first:end]

    def run(self, name: str, start: int, stop: int) -> Run:
        """Return where those entries are, without reading them."""
        if (bounds := self.offsets.get(COLUMNS[name].group)) is not None:
            start, stop = int(bounds[start]), int(bounds[stop])
        return self.columns[name], start, stop

    def paths(self, row: int, array: AntennaArray) -> Paths:
        """Unpack the paths of one row."""
        names = (name for name, column in COLUMNS.items() if column.group == "paths")
        return Paths(array=array, **{name: self.entries(name, row, row + 1) for name in names})

    def cell(self, row: int, array: AntennaArray) -> Cell:
        """Unpack one row."""
        values: dict[str, Any] = {}
        for name, column in COLUMNS.items():
            if name != "indices" and column.group != "paths":
                entries = self.entries(name, row, row + 1)
                values[name] = entries.tolist()[0] if column.group == "cells" else entries
                if column.optional and math.isnan(values[name]):
                    values[name] = None
        gains, count, *rest = (
            values.pop(f"memory_{name}") for name in ("gains", "count", "width", "doubts", "centre")
        )
        memory = CellMemory(gains[:, 0] + 1j * gains[:, 1], count, *rest) if count else None
        return Cell(self.paths(row, array), **values, memory=memory)

    def blocks(self, size: int = 4096) -> Iterator[tuple[int, int]]:
        """Yield (start, stop) rows, for passes over a table that may be larger than memory."""
        return ((start, min(start + size, len(self))) for start in range(0, len(self), size))


def _memory_columns(memory: CellMemory | None) -> dict[str, Any]:
    if memory is None:
        return {name: 0 for name in COLUMNS if name.startswith("memory_")} | {"memory_gains": ()}
    columns = {f"memory_{name}": value for name, value in vars(memory).items()}
    return columns | {"memory_gains": memory.gains.view(np.float32).reshape(-1, 2)}


def _gather(tables: list[CellTable], sources: IntArray, rows: IntArray) -> CellTable:
    """Build the table whose row i is `rows[i]` of `tables[sources[i]]`, copying whole runs of rows."""
    if not len(rows):
        return tables[0]
    breaks = np.flatnonzero((np.diff(rows) != 1) | (np.diff(sources) != 0)) + 1
    runs = [
        (tables[sources[first]], int(rows[first]), int(rows[last - 1]) + 1)
        for first, last in zip([0, *breaks], [*breaks, len(rows)], strict=True)
    ]
    columns = {name: join([table.run(name, *run) for table, *run in runs]) for name in COLUMNS}
    offsets = {}
    for group in RAGGED_GROUPS:
        counts = [np.diff(table.offsets[group][start : stop + 1]) for table, start, stop in runs]
        offsets[group] = np.cumsum(np.concatenate([[0], *counts]), dtype=np.int64)
    return CellTable(columns, offsets)
