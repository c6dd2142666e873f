import dataclasses
import pickle

import numpy as np
import pytest

from ckmap import ChannelMap
from ckmap.model import AntennaArray, Cell, CellFlag, InputError, Paths, UnmappedPositionError
from ckmap.model.cell_table import COLUMNS
from ckmap.model.grid import CellLookup
from ckmap.model.memory import CellMemory

ARRAY = AntennaArray(4, 2)
SETTINGS = {
    "cell_size": 2.0,
    "array": ARRAY,
    "subcarrier_spacing": 30e3,
    "subcarriers": range(8),
    "method": "auto",
    "num_paths": 5,
}
INDICES = [(3, 1), (-1, -1), (0, 0), (345_617, 2_667_283), (0, -1), (2**40, -(2**40))]


def cell(seed):
    rng = np.random.default_rng(seed)
    count = seed % 4
    return Cell(
        Paths(rng.random(count), rng.random((count, 2)), rng.random(count), ARRAY),
        num_slots=seed + 1,
        noise_variance=rng.random(),
        interferer_activity=rng.random(seed % 3),
        converged=seed % 2 == 0,
        expected_accuracy_db=-20.0 - seed if seed % 2 else None,
        delay_window=(-1e-8, rng.random()),
        flags=CellFlag(seed),
    )


CELLS = {index: cell(seed) for seed, index in enumerate(INDICES)}


def test_every_field_of_a_cell_is_stored():
    fields = {field.name for kind in (Cell, Paths) for field in dataclasses.fields(kind)}
    fields |= {f"memory_{field.name}" for field in dataclasses.fields(CellMemory)}
    assert set(COLUMNS) == fields - {"paths", "array", "memory"} | {"indices"}


def test_cells_come_back_in_one_order_whatever_order_they_came_in():
    for cells in (CELLS, reversed(CELLS.items())):
        channel_map = pickle.loads(pickle.dumps(ChannelMap.from_cells(cells, **SETTINGS)))
        assert channel_map.cell_indices.tolist() == [list(index) for index in sorted(INDICES)]
        assert [channel_map.cell(channel_map.row_of(index)) for index in INDICES] == list(CELLS.values())
    assert cell(1) != cell(5)


@pytest.mark.parametrize(
    ("position", "index"),
    [
        ((0, 0), (0, 0)),
        ((-0.0, 1.999, 25.0), (0, 0)),
        ((-1e-9, -2.0), (-1, -1)),
        ((6.0, 2.0), (3, 1)),
        ((691_235.99, 5_334_566.0), (345_617, 2_667_283)),
    ],
)
def test_the_cell_of_a_position_is_the_floor(position, index):
    channel_map = ChannelMap.from_cells(CELLS, **SETTINGS)
    assert channel_map.cell_at(position) == CELLS[index]
    assert channel_map.paths_at(position) == CELLS[index].paths


def test_positions_outside_the_map():
    channel_map = ChannelMap.from_cells(CELLS, **SETTINGS)
    assert channel_map.rows_at([[2, 0], [-1, -1], [2.0**41 + 2, -(2.0**41)]]).tolist() == [-1, 0, -1]
    assert channel_map.row_of((1, 3)) == -1
    with pytest.raises(UnmappedPositionError, match=r"\(2.5, 7.0\) m is outside the map.*\(1, 3\)"):
        channel_map.paths_at((2.5, 7))
    for position in ((np.nan, 0), (1e300, 0), [(0, 0), (0, 0)], 3.0):
        with pytest.raises(InputError, match=r"^position"):
            channel_map.paths_at(position)
    with pytest.raises(InputError, match=r"^row"):
        channel_map.cell(-1)


def test_merging_replaces_and_adds_cells_and_keeps_rows():
    old = ChannelMap.from_cells(CELLS, **SETTINGS)
    changes = {(0, -1): cell(7), (-9, 0): cell(10), (0, 0): cell(8)}
    merged = old.merged(ChannelMap.from_cells(changes, **SETTINGS))
    assert len(merged) == len(CELLS) + 1
    for index, expected in (CELLS | changes).items():
        assert merged.cell(merged.row_of(index)) == expected
    assert [merged.row_of(index) for index in INDICES] == [old.row_of(index) for index in INDICES]
    assert old.cell_at((0, 0)) == CELLS[0, 0]
    with pytest.raises(InputError, match=r"^cell_size"):
        old.merged(ChannelMap.from_cells(changes, **SETTINGS | {"cell_size": 1}))


def test_an_empty_map():
    empty = ChannelMap.from_cells({}, **SETTINGS)
    assert (len(empty.merged(empty)), empty.rows_at((0, 0)).tolist()) == (0, [-1])


@pytest.mark.parametrize(
    ("cells", "change", "cause"),
    [
        ([((0, 0), cell(1))] * 2, {}, "distinct"),
        ({(0.5, 0): cell(1)}, {}, "integer"),
        ({0: cell(1)}, {}, "ix, iy"),
        ({(0, 0): None}, {}, "Cell"),
        (CELLS, {"array": AntennaArray(2, 4)}, "AntennaArray"),
        (CELLS, {"num_paths": 10**6}, "limit"),
        (CELLS, {"cell_size": 0}, "cell_size"),
    ],
)
def test_bad_maps_are_refused(cells, change, cause):
    with pytest.raises(InputError, match=cause):
        ChannelMap.from_cells(cells, **SETTINGS | change)


@pytest.mark.parametrize("stride", [1, 1024, 2**40])
def test_the_lookup_agrees_with_a_dictionary(stride):
    everywhere = stride * (np.indices((80, 80)).reshape(2, -1).T - 40)
    held = np.random.default_rng(0).permutation(everywhere)[:4000]
    rows = {tuple(index): row for row, index in enumerate(held.tolist())}
    expected = [rows.get(tuple(index), -1) for index in everywhere.tolist()]
    assert CellLookup(held).rows_of(everywhere).tolist() == expected
