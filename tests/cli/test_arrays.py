"""Element positions and unknown arrays in files and on the command line."""

import csv
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import ckmap
from ckmap import AntennaArray
from ckmap.cli.main import main
from ckmap.io import save_recording
from ckmap.io.element_table import read_element_table
from ckmap.simulation import Scenario, simulate

POINTS = [[0, 0, 0], [0.5, -0.25, 0], [0.1, 0.6, 0], [1.125, 0.5, 0]]
PLACED = AntennaArray.from_positions(POINTS, 2)
SMALL = "--cells 1 --subcarriers 48 --slots-per-cell 5 --interferers 0 --sinr-db 10"


@pytest.fixture(scope="module")
def slots():
    return simulate(Scenario(PLACED, range(48), slots_per_cell=5, num_interferers=0))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("elements.csv", POINTS, delimiter=",")

    def run(command, succeeds=True):
        assert (main(command.split()) == 0) == succeeds
        return "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("array", [PLACED, AntennaArray.unknown(8), AntennaArray.unknown(8, 2)])
def test_files_keep_the_array(array, slots, tmp_path):
    recording = replace(slots, array=array)
    for name, version in ("a.npz", "5"), ("a.h5", "5"), ("a.mat", "5"), ("b.mat", "7.3"):
        save_recording(tmp_path / name, recording, matlab_version=version)
        assert ckmap.load_recording(tmp_path / name).array == array
    built = ckmap.build_map(recording)
    built.save(tmp_path / "map.h5")
    loaded = ckmap.load_map(tmp_path / "map.h5")
    assert loaded.array == array
    assert loaded.cell(0).paths == built.cell(0).paths
    if array is PLACED:
        with h5py.File(tmp_path / "map.h5") as file:
            np.testing.assert_array_equal(file["element_coordinates"], array.element_coordinates)


def test_positions_from_a_table_reach_every_command(run):
    run(f"simulate -o site.npz --element-positions elements.csv --unknown-array {SMALL}")
    assert ckmap.load_recording("site.npz").array == AntennaArray.unknown(4)
    run("build site.npz -o map.h5 --element-positions elements.csv")
    assert ckmap.load_map("map.h5").array == AntennaArray.from_positions(POINTS)
    assert "4 elements at given positions x 1 polarization(s), spanning 1.125 x 0.85 x 0" in run(
        "inspect map.h5"
    )
    run("estimate map.h5 site.npz -o estimates.npz")
    np.savetxt("other.csv", POINTS[::-1])
    assert "wavelengths away" in run("estimate map.h5 site.npz -o e.npz --element-positions other.csv", False)


def test_an_unknown_array_shows_no_angles(run):
    run(f"simulate -o site.npz --columns 2 --rows 2 {SMALL}")
    run("build site.npz -o map.h5 --unknown-array 4")
    x, y = ckmap.load_recording("site.npz").positions[0]
    report = run(f"inspect map.h5 --position {x} {y} --csv paths.csv --plot map.png")
    assert "none, since the array's geometry is unknown" in report
    assert "delay (ns)" in report
    assert "azimuth" not in report
    with Path("paths.csv").open() as stream:
        assert {row["azimuth_deg"] + row["elevation_deg"] for row in csv.DictReader(stream)} == {""}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--unknown-array 5", "Check unknown_array"),
        ("--element-positions elements.csv --polarizations 1", "Check element_positions"),
        ("--element-positions elements.csv --array-shape 2x2", "one description"),
        ("--element-spacing 0.7", "element_spacing"),
        ("--variable element_positions=", "--unknown-array"),
        ("--method omp", "uniform panel"),
    ],
)
def test_a_mistake_is_named(options, cause, slots, run):
    save_recording("site.npz", slots)
    options += " --polarizations 1" * options.startswith("--unknown")
    assert cause in run(f"build site.npz -o map.h5 {options}", False)


def test_a_files_own_positions_may_be_in_columns_and_yield_to_its_shape(slots, tmp_path):
    save_recording(path := tmp_path / "a.npz", slots)
    with np.load(path) as file:
        variables = dict(file) | {"element_positions": np.transpose(POINTS), "array_shape": [2, 2]}
    np.savez(path, **variables)
    with pytest.warns(ckmap.CkmapWarning, match="element_positions is ignored"):
        assert ckmap.load_recording(path).array == AntennaArray(2, 2, 2)
    assert ckmap.load_recording(path, variables={"array_shape": None}).array == PLACED


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,-0.25\n",
        "# measured\n 0  0 0\n .5\t-2.5e-1 0\n",
        "Our array\r\nelement;Y (wavelengths);X (wavelengths)\r\n1;0;0\r\n;;\r\n2;-0,25;0,5\r\n",
        '\ufeff"x","y","z",\n"0","0","0",\n"0.5","\u22120.25","0",\n',
        "n,x,y\n-,[wavelength],[wavelength]\n1,0,0\n2,0.5,-0.25\n",
        "0,0 0,0\n0,5 -0,25\n",
    ],
)
def test_tables_as_people_save_them(text, tmp_path):
    (tmp_path / "e.csv").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(read_element_table(str(tmp_path / "e.csv")), POINTS[:2])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "a line for each element"),
        ("x,y\n", "header alone"),
        ("x (m),y (m)\n0,0\n", "in wavelengths"),
        ("x,y\n0,0\n0,5,1,5\n", "line 3.*semicolons"),
        ("0,0\nnan,1\n", "line 2"),
        ("nan,1\n0,0\n", "line 1"),
        ("about 1,0.5\n0,0\n", "line 1.*about"),
        ("1,0,0,0\n2,1,0,0\n", "name x, y and z"),
    ],
)
def test_a_doubtful_table_is_refused(text, cause, tmp_path):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(ckmap.FileFormatError, match=cause):
        read_element_table(str(tmp_path / "e.csv"))
