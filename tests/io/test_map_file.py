import multiprocessing
import os
import pickle
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

from ckmap import ChannelMap, load_map
from ckmap.io import map_file
from ckmap.model import AntennaArray, Cell, CellFlag, FileFormatError, Paths
from ckmap.model.memory import CellMemory

ARRAY = AntennaArray(4, 2, 2, 0.5, 0.8)
needs_pread = pytest.mark.skipif(not hasattr(os, "pread"), reason="maps are read whole on this system")


def random_map(num_cells, seed=0, most_paths=40):
    rng = np.random.default_rng(seed)
    cells = {}
    for number in range(num_cells):
        count = rng.integers(most_paths + 1)
        cells[number % 7 - 3, number // 7] = Cell(
            Paths(rng.random(count), rng.random((count, 2)), rng.random(count), ARRAY),
            num_slots=number + 1,
            noise_variance=rng.random(),
            interferer_activity=rng.random(number % 3),
            iterations=number,
            converged=number % 2 == 0,
            expected_accuracy_db=-rng.random() if number % 3 else None,
            diffuse_power=rng.random(),
            delay_window=(-rng.random(), rng.random()),
            flags=CellFlag(number % 128),
            memory=CellMemory(rng.random(count) * (1 + 2j), 3.5, 96.0, number % 2) if number % 4 else None,
        )
    settings = {"subcarrier_spacing": 15e3, "subcarriers": [4, -2, 0], "method": "omp", "num_paths": 1000}
    return ChannelMap.from_cells(cells, cell_size=1.5, array=ARRAY, **settings)


def contents(channel_map):
    names = ("cell_size", "array", "subcarrier_spacing", "method", "num_paths")
    settings = [getattr(channel_map, name) for name in names]
    cells = [channel_map.cell(row) for row in range(len(channel_map))]
    return settings, channel_map.subcarriers.tolist(), channel_map.cell_indices.tolist(), cells


@pytest.fixture(params=["in memory", pytest.param("on disk", marks=needs_pread)])
def storage(request, monkeypatch):
    if request.param == "on disk":
        monkeypatch.setattr(map_file, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(map_file, "_WRITE_BLOCK", 512)


@pytest.fixture
def saved(tmp_path):
    random_map(40).save(tmp_path / "site.h5")
    return tmp_path / "site.h5"


@pytest.mark.parametrize(("num_cells", "most_paths"), [(0, 0), (3, 0), (1, 40), (300, 40), (4, 900)])
def test_a_map_round_trips_to_the_same_bytes(storage, tmp_path, num_cells, most_paths):
    original = random_map(num_cells, most_paths=most_paths)
    original.save(tmp_path / "first.h5")
    loaded = load_map(tmp_path / "first.h5")
    assert contents(loaded) == contents(original)
    loaded.save(tmp_path / "second.h5")
    assert (tmp_path / "second.h5").read_bytes() == (tmp_path / "first.h5").read_bytes()


def test_the_documented_layout_reads_without_ckmap(saved):
    expected = random_map(40).paths_at((0.1, 3.1))
    with h5py.File(saved) as file:
        assert (file.attrs["format_version"], file.attrs["cell_size"], file.attrs["columns"]) == (2, 1.5, 4)
        row = file["cells/indices"][()].tolist().index([0, 2])
        start, stop = file["paths/offsets"][row : row + 2]
        assert stop > start
        for name in ("delays", "spatial_frequencies", "powers"):
            np.testing.assert_array_equal(file["paths"][name][start:stop], getattr(expected, name))
        assert file["checksums/paths/delays"][1] == zlib.crc32(file["paths/delays"][256:512].tobytes())


def test_a_map_of_format_version_1_still_opens():
    # Written by ckmap 0.1.0. It stands for users' files, so never write it again.
    channel_map = load_map(Path(__file__).with_name("map_version_1.h5"))
    paths = Paths([-2e-8, 3e-7], [[0.5, -0.25], [-1.0, 0.125]], [0.75, 0.25], ARRAY)
    assert contents(channel_map) == (
        [2.0, ARRAY, 30e3, "auto", 60],
        [-4, -2, 2, 4],
        [[-1, 0], [3, 7]],
        [
            Cell(paths, 14, 0.01, np.array([0.5, 0.0]), 12, True, -25.5, 0.002, (-5e-8, 4e-7)),
            Cell(Paths([], [], [], ARRAY), 1, 2.0, converged=False, flags=CellFlag.NO_PATHS),
        ],
    )


def test_a_map_outlives_its_file(storage, saved):
    loaded = load_map(saved)
    loaded.save(saved)
    random_map(5, seed=1).save(saved)
    pickled = pickle.dumps(loaded)
    saved.unlink()
    assert contents(loaded) == contents(pickle.loads(pickled)) == contents(random_map(40))
    assert loaded.merged(random_map(1, seed=2)).cell(39) == loaded.cell(39)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forked_children_share_a_map(storage, saved):
    loaded, expected = load_map(saved), contents(random_map(40))

    def check(_=None):
        assert contents(loaded) == expected

    children = [multiprocessing.get_context("fork").Process(target=check) for _ in range(2)]
    for child in children:
        child.start()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(check, range(8)))
    for child in children:
        child.join(60)
    assert [child.exitcode for child in children] == [0, 0]


@needs_pread
def test_a_large_map_leaves_its_paths_on_disk(tmp_path, monkeypatch):
    random_map(300, most_paths=1000).save(tmp_path / "site.h5")
    monkeypatch.setattr(map_file, "IN_MEMORY_BYTES", 2**20)
    tracemalloc.start()
    try:
        load_map(tmp_path / "site.h5").paths_at((0, 0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "site.h5").stat().st_size / 10


@needs_pread
@pytest.mark.parametrize("length", [100, 10**6])
def test_overwriting_an_open_file_in_place_is_an_error_not_a_wrong_answer(saved, monkeypatch, length):
    monkeypatch.setattr(map_file, "IN_MEMORY_BYTES", 0)
    loaded = load_map(saved)
    saved.write_bytes(bytes(length))
    with pytest.raises(FileFormatError, match=r"truncated|overwritten"):
        contents(loaded)


def test_a_repacked_map_without_checksums_opens(storage, saved, tmp_path):
    with h5py.File(saved) as source, h5py.File(tmp_path / "packed.h5", "w") as target:
        target.attrs.update(source.attrs)
        target["subcarriers"] = source["subcarriers"][()].astype(float)
        for group in ("cells", "paths", "interferers", "memories"):
            for dataset in source[group].values():
                target.create_dataset(dataset.name, data=dataset[()], compression="gzip")
    assert contents(load_map(tmp_path / "packed.h5")) == contents(random_map(40))


def test_an_unknown_feature_is_named(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["features"] = "memory holograms"
    with pytest.raises(FileFormatError, match="newer ckmap, and holds holograms"):
        load_map(saved)


def test_a_newer_version_is_named(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 3
        del file["cells"]
    with pytest.raises(FileFormatError, match="version 3, newer"):
        load_map(saved)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("paths/offsets", lambda values: values[::-1], "offsets"),
        ("paths/delays", lambda values: values[:-1], "delays.*shape"),
        ("paths/powers", lambda values: values * np.nan, "powers.*NaN"),
        ("cells/indices", lambda values: values * 0, "distinct"),
        ("cells/flags", lambda values: values.astype("S4"), "flags"),
    ],
)
def test_inconsistent_arrays_are_damage(saved, name, change, cause):
    with h5py.File(saved, "r+") as file:
        values = change(file[name][()])
        del file[name], file["checksums"]
        file[name] = values
    with pytest.raises(FileFormatError, match=f"damaged.*{cause}"):
        load_map(saved)


def test_a_declared_size_is_refused_before_it_is_allocated(saved):
    with h5py.File(saved, "r+") as file:
        del file["cells/indices"]
        file.create_dataset("cells/indices", (10**12, 2), "i8", chunks=(8, 2))
    with pytest.raises(FileFormatError, match="limit"):
        load_map(saved)


def test_foreign_files_say_what_they_are(tmp_path):
    np.savez(tmp_path / "recording.npz", received=np.zeros((2, 3)))
    with h5py.File(tmp_path / "recording.h5", "w") as file:
        file["received"] = np.zeros((2, 3))
    for name in ("recording.npz", "recording.h5"):
        with pytest.raises(FileFormatError, match=r"not a ckmap map.*received \(2 x 3 float64\)"):
            load_map(tmp_path / name)
    (tmp_path / "pickle.h5").write_bytes(pickle.dumps(random_map(1)))
    with pytest.raises(FileFormatError, match="expected a ckmap map"):
        load_map(tmp_path / "pickle.h5")
    with pytest.raises(FileNotFoundError):
        load_map(tmp_path / "absent.h5")


def test_truncation_is_noticed_on_opening(storage, saved):
    data = saved.read_bytes()
    for length in (0, 8, 100, len(data) // 2, len(data) - 1):
        saved.write_bytes(data[:length])
        with pytest.raises(FileFormatError, match="damaged"):
            load_map(saved)


def test_a_flipped_bit_never_gives_another_map(storage, tmp_path):
    path, rng = tmp_path / "site.h5", np.random.default_rng(0)
    random_map(6).save(path)
    data, expected, refused = path.read_bytes(), contents(random_map(6)), 0
    for position in rng.integers(len(data), size=80):
        damaged = bytearray(data)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert contents(load_map(path)) == expected  # the bit was padding
        except FileFormatError:
            refused += 1
    assert refused > 40


def test_origin_is_kept_by_files_and_merges(tmp_path):
    old = load_map(Path(__file__).with_name("map_version_1.h5"))
    assert old.origin is None
    old.save(tmp_path / "map.h5")
    placed = load_map(tmp_path / "map.h5")
    placed.origin = (48.1, 11.5)
    old.merged(placed).merged(old).save(tmp_path / "map.h5")
    assert load_map(tmp_path / "map.h5").origin == (48.1, 11.5)
    old.origin = (48.2, 11.5)
    with pytest.raises(ValueError, match="origin"):
        old.merged(placed)
    with pytest.raises(ValueError, match="latitude"):
        old.origin = (91, 0)
