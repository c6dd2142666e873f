"""The C++ example, built against the installed library, estimates what Python does."""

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
from ckmap.simulation import simulate

ROOT = Path(__file__).parents[2]


def cmake(*arguments):
    subprocess.run(["cmake", *map(str, arguments)], check=True)


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    library, prefix, example = (tmp_path_factory.mktemp(name) for name in ("library", "prefix", "example"))
    eigen = f"-DCMAKE_PREFIX_PATH={sysconfig.get_path('purelib')}"
    no_python = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("Python", "pybind11")]
    cmake("-S", ROOT, "-B", library, "-GNinja", eigen, *no_python, "--no-warn-unused-cli")
    cmake("--build", library)
    cmake("--install", library, "--prefix", prefix)
    moved = prefix.rename(prefix.with_name("moved"))  # an installation holds no absolute paths
    cmake("-S", ROOT / "examples/cpp", "-B", example, "-GNinja", f"-DCMAKE_PREFIX_PATH={moved}")
    cmake("--build", example)
    return example / "estimate_slot"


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
