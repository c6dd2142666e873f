"""The checkpoint gives back exactly what was put in, or nothing."""

from contextlib import closing

import numpy as np
import pytest

from ckmap.io.checkpoint import KEY_BYTES, Checkpoint
from ckmap.model import AntennaArray, Cell, CellFlag, Paths

ARRAY = AntennaArray(4, 2)


@pytest.fixture
def cells():
    rng = np.random.default_rng(0)
    paths = Paths(rng.random(2) * 1e-6, rng.normal(size=(2, 2)), rng.random(2), ARRAY)
    return {
        b"a" * KEY_BYTES: Cell(paths, 14, 0.1, rng.random(3), 7, False, -21.3, 1e-31, (-1e-8, 2e-6)),
        b"b" * KEY_BYTES: Cell(Paths([], [], [], ARRAY), 1, 2.0, flags=CellFlag.NO_PATHS),
    }


def write(path, cells):
    with closing(Checkpoint(path)) as checkpoint:
        for key, cell in cells.items():
            checkpoint.put(key, cell)
    return path.read_bytes()


def read(path, keys):
    with closing(Checkpoint(path)) as checkpoint:
        return {key: cell for key in keys if (cell := checkpoint.get(key, ARRAY)) is not None}


def test_cells_round_trip_exactly(tmp_path, cells):
    write(tmp_path / "c", cells)
    assert read(tmp_path / "c", [*cells, b"c" * KEY_BYTES]) == cells


def test_a_cut_at_any_byte_keeps_the_whole_records_and_can_be_continued(tmp_path, cells):
    first = dict(list(cells.items())[:1])
    boundary, content = len(write(tmp_path / "first", first)), write(tmp_path / "both", cells)
    for length in range(len(content)):
        (tmp_path / "c").write_bytes(content[:length])
        kept = read(tmp_path / "c", cells)
        assert kept == (first if length >= boundary else {})
        assert write(tmp_path / "c", {key: cells[key] for key in cells if key not in kept}) == content


def test_a_changed_byte_never_gives_a_wrong_cell(tmp_path, cells):
    content = write(tmp_path / "c", cells)
    for position in range(len(content)):
        damaged = bytearray(content)
        damaged[position] ^= 0x10
        (tmp_path / "c").write_bytes(damaged)
        kept = read(tmp_path / "c", cells)
        assert len(kept) < len(cells)
        assert all(cell == cells[key] for key, cell in kept.items())


def test_zeros_left_by_a_power_cut_are_dropped(tmp_path, cells):
    content = write(tmp_path / "c", cells)
    (tmp_path / "c").write_bytes(content + bytes(4096))
    assert read(tmp_path / "c", cells) == cells
    assert (tmp_path / "c").read_bytes() == content
