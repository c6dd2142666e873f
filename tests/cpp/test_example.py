"""The C++ examples, built against the installed library, estimate what Python does."""

import hashlib
import subprocess
import sys
import sysconfig
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ckmap
from ckmap.cli.main import main
from ckmap.io import save_recording
from ckmap.simulation import Link, Radio, Scenario, User, dmrs_pilots, simulate, simulate_grid

ROOT = Path(__file__).parents[2]
CLOUD = np.random.default_rng(0).uniform(0, 2, (24, 3))  # wavelengths


def cmake(*arguments):
    subprocess.run(["cmake", *map(str, arguments)], check=True)


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    library, prefix = (tmp_path_factory.mktemp(name) for name in ("library", "prefix"))
    eigen = f"-DCMAKE_PREFIX_PATH={sysconfig.get_path('purelib')}"
    no_python = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("Python", "pybind11")]
    cmake("-S", ROOT, "-B", library, "-GNinja", eigen, *no_python, "--no-warn-unused-cli")
    cmake("--build", library)
    cmake("--install", library, "--prefix", prefix)
    return prefix.rename(prefix.with_name("moved"))  # an installation holds no absolute paths


def build(source, installation, directory):
    cmake("-S", ROOT / source, "-B", directory, "-GNinja", f"-DCMAKE_PREFIX_PATH={installation}")
    cmake("--build", directory)
    return directory


@pytest.fixture(scope="module")
def program(installation, tmp_path_factory):
    return build("examples/cpp", installation, tmp_path_factory.mktemp("example")) / "estimate_slot"


def test_the_slot_example_is_that_of_release_0_1():
    """It stands for the programs written against that release, so the library must follow it."""
    sources = ((ROOT / "examples/cpp" / name).read_text() for name in ("CMakeLists.txt", "estimate_slot.cpp"))
    assert hashlib.sha256("".join(sources).encode()).hexdigest().startswith("45ea1bc0f124b9fa")


@pytest.mark.parametrize(("asked", "found"), [("0.1", True), ("0.2", True), ("0.99", False), ("1", False)])
def test_programs_for_earlier_releases_find_this_one(installation, tmp_path, asked, found):
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.21)\nproject(host CXX)\n"
        f"find_package(ckmap {asked} CONFIG REQUIRED)\n"
        'message("found ${ckmap_VERSION}")\n'
    )
    command = ["cmake", "-B", "build", "-GNinja", f"-DCMAKE_PREFIX_PATH={installation}"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (ended.returncode == 0) == found
    assert f"{'found' if found else 'version:'} {ckmap.__version__}" in ended.stderr


@pytest.fixture(scope="module")
def grid_program(installation, tmp_path_factory):
    return build("examples/cpp/grid", installation, tmp_path_factory.mktemp("grid")) / "estimate_grid"


@pytest.mark.parametrize(
    ("scenario", "radio"),
    [
        (Scenario(), Radio()),
        (Scenario(ckmap.AntennaArray.from_positions(CLOUD)), Radio()),
        (Scenario(parked=True), Radio(180, 2, 15e-9, antenna_order=np.arange(32).reshape(8, 4).T)),
    ],
    ids=["panel", "positions", "parked behind a real radio"],
)
def test_a_grid_agrees_with_python(grid_program, scenario, radio, tmp_path):
    pilots = dmrs_pilots(16, range(3), additional_positions=1)[:, :, [2, 5, 11]]
    users, times = (
        [User(2, speed=0 if scenario.parked else 10), User(frequency_offset=100)],
        np.array([2, 5, 11]) * 0.5e-3 / 14,
    )
    link = Link(known_interferers=False, radio=radio)
    grids = simulate_grid(pilots, users, scenario, link, symbol_times=times).recording
    grid, channel_map = grids.select(-1), ckmap.build_map(grids.select(slice(-1)))
    assert (channel_map.calibration is None) == (radio == Radio())
    channel_map.save(tmp_path / "map.h5")
    save_recording(tmp_path / "grid.npz", grid)
    export = [sys.executable, ROOT / "examples/cpp/grid/export_grid.py", "map.h5", "grid.npz"]
    text = subprocess.check_output(export, cwd=tmp_path, text=True)
    command = [grid_program]
    lines = np.loadtxt(subprocess.check_output(command, input=text, text=True).splitlines())
    channels = np.ascontiguousarray(lines[:, 1:]).view(np.complex128).reshape(grid.channels.shape)

    estimator = ckmap.ChannelEstimator(channel_map)
    expected = estimator.estimate_grid(grid.received, grid.pilots, grid.positions, symbol_times=times)
    assert np.linalg.norm(channels - expected.channels) < 1e-3 * np.linalg.norm(channels)
    np.testing.assert_allclose(lines[:, 0], expected.error_variance.ravel(), rtol=1e-2)
    assert np.linalg.norm(channels - grid.channels) < 0.3 * np.linalg.norm(grid.channels)

    cut = subprocess.run(command, input=text[:1000], capture_output=True, text=True, check=False)
    assert (cut.returncode, cut.stdout, len(cut.stderr.splitlines())) == (1, "", 1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A directory with the example's input, the last slot of two cells, and a map that has not seen it."""
    directory = tmp_path_factory.mktemp("site")
    recording = simulate(num_cells=2, seed=1)
    slot, channel_map = recording.select(-1), ckmap.build_map(recording.select(slice(-1)))
    channel_map.save(directory / "map.h5")
    save_recording(directory / "slot.npz", slot)
    assert main(["inspect", str(directory / "map.h5"), "--csv", str(directory / "paths.csv")]) == 0
    export = [sys.executable, ROOT / "examples/cpp/export_slot.py", "map.h5", "slot.npz"]
    (directory / "slot.txt").write_bytes(subprocess.check_output(export, cwd=directory))
    return directory, slot, channel_map


def paths_only(channel_map):
    """The map as the CSV file has it, without the cells' diffuse power."""
    indices = map(tuple, channel_map.cell_indices.tolist())
    cells = {index: replace(channel_map.cell(row), diffuse_power=0) for row, index in enumerate(indices)}
    names = ("cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths")
    return ckmap.ChannelMap.from_cells(cells, **{name: getattr(channel_map, name) for name in names})


@pytest.mark.parametrize("method", ["mmse-irc", "auto"])
def test_cpp_and_python_agree(program, site, method):
    directory, slot, channel_map = site
    output = subprocess.check_output([program, "paths.csv", "slot.txt", method], cwd=directory, text=True)
    error_variance, *lines = output.splitlines()
    channel = np.loadtxt(lines).view(np.complex128)

    estimator = ckmap.ChannelEstimator(paths_only(channel_map), method=method)
    expected = estimator.estimate(slot.received, slot.pilots, slot.positions)
    # The two are compiled for different instruction sets, so they round differently.
    assert np.linalg.norm(channel - expected.channels[0]) < 1e-3 * np.linalg.norm(channel)
    assert float(error_variance) == pytest.approx(expected.error_variance[0], rel=1e-2)
    assert np.linalg.norm(channel - slot.channels[0]) < 0.3 * np.linalg.norm(slot.channels)


def test_a_wrong_file_is_one_line(program, site):
    command = [program, "slot.txt", "slot.txt", "auto"]
    ended = subprocess.run(command, cwd=site[0], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout, len(ended.stderr.splitlines())) == (1, "", 1)
