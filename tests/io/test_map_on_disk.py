"""Updates of a map whose paths stay in its file."""

import pickle

import numpy as np
import pytest

import ckmap
from ckmap.io import map_file
from ckmap.io.stored_rows import StoredRows

ARRAY = ckmap.AntennaArray(2, 2)


def random_cells(rng, count):
    """Cells of zero to three paths and interferers, at distinct places."""
    cells = {}
    for ix in rng.choice(60, count, replace=False).tolist():
        size = rng.integers(4)
        paths = ckmap.Paths(rng.random(size), rng.random((size, 2)), rng.random(size), ARRAY)
        cells[ix, 0] = ckmap.Cell(paths, 1, rng.random(), rng.random(rng.integers(4)))
    return cells


def map_of(cells):
    return ckmap.ChannelMap.from_cells(
        cells, cell_size=2, array=ARRAY, subcarrier_spacing=30e3, subcarriers=[0], method="auto", num_paths=3
    )


@pytest.mark.parametrize("seed", range(3))
def test_repeated_merges_read_no_paths_and_lose_none(toy_site, tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    expected = random_cells(rng, 40)
    map_of(expected).save(tmp_path / "m.h5")
    monkeypatch.setattr(map_file, "IN_MEMORY_BYTES", 0)
    channel_map = ckmap.load_map(tmp_path / "m.h5")
    entries_read, read = [], StoredRows.__getitem__

    def counting(self, rows):
        entries_read.append(len(values := read(self, rows)))
        return values

    monkeypatch.setattr(StoredRows, "__getitem__", counting)

    for count in (1, 5, 0, 20, 3):
        newer = random_cells(rng, count)
        expected |= newer
        entries_read.clear()
        channel_map = channel_map.merged(map_of(newer))
        assert sum(entries_read) == 0
        assert toy_site.cells(channel_map) == expected
        assert sum(entries_read) > 0

    channel_map.save(tmp_path / "m.h5")
    for copy in (ckmap.load_map(tmp_path / "m.h5"), pickle.loads(pickle.dumps(channel_map))):
        assert toy_site.cells(copy) == expected
