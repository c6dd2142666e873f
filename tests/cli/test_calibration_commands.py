"""Calibrations in map files, in files of their own and in `ckmap inspect`."""

import numpy as np
import pytest
from scipy.io import savemat

import ckmap
from ckmap.cli.main import main
from ckmap.io import save_recording
from ckmap.simulation import Link, Radio, Scenario, simulate

SCENARIO = Scenario(ckmap.AntennaArray(4, 2), range(96), slots_per_cell=12, num_interferers=0)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text):
    return main(text.split())


def survey(radio):
    recording = simulate(SCENARIO, Link(10, radio=radio), num_cells=3, seed=4)
    save_recording("r.h5", recording)
    return recording


def test_a_file_holds_what_is_learned_in_memory_and_inspect_names_it(toy_site, tmp_path, capsys):
    by_rows = np.arange(8).reshape(4, 2).T.ravel()
    expected = ckmap.build_map(survey(Radio(10, weak_antennas=[5], antenna_order=by_rows)))
    assert run("build r.h5 -o m.h5 --threads 2") == run("inspect m.h5 --plot m.png --csv m.csv") == 0
    stored = ckmap.load_map("m.h5")
    assert stored.calibration == expected.calibration
    assert toy_site.cells(stored) == toy_site.cells(expected)
    out, err = capsys.readouterr()
    assert "m.csv: the paths refer to the map's calibration" in err
    assert "ordered (row, column)" in out
    assert "antenna 5 (gain -15 dB" in out
    assert (tmp_path / "m.png").stat().st_size > 10_000


@pytest.mark.parametrize("wiring", [{"antenna_order": np.arange(8)[::-1]}, {"eigenbeams": 1j * np.eye(8)}])
@pytest.mark.parametrize(
    "save", [lambda parts: np.savez("c.npz", **parts), lambda parts: savemat("c.mat", parts)]
)
def test_every_part_comes_through_a_calibration_file_and_a_map(wiring, save, tmp_path):
    survey(Radio())
    parts = {"gains": np.arange(1, 9) * 1j, "delays": 1e-9 * np.arange(8), "noise_levels": np.ones(8)}
    parts |= {"ripple": [1, 2j], "subcarriers": [3, 90]} | wiring
    save(parts)
    (name,) = (path.name for path in tmp_path.glob("c.*"))
    assert run(f"build r.h5 -o m.h5 --paths 2 --calibration {name}") == 0
    assert run("build r.h5 -o n.h5 --paths 2 --calibration m.h5") == 0
    assert ckmap.load_map("n.h5").calibration == ckmap.Calibration(**parts)
    assert not ckmap.load_map("n.h5").self_calibrating


def test_switched_off_it_stays_off_in_an_update():
    survey(Radio(180))
    assert run("build r.h5 -o m.h5 --paths 4 --calibration none") == run("build r.h5 --update m.h5") == 0
    assert ckmap.load_map("m.h5").calibration is None


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"gain": np.ones(8)}, "some of gains"),
        ({"gains": np.ones(3)}, "8 antennas"),
        ({"delays": [5]}, "seconds"),
    ],
)
def test_a_wrong_calibration_file_is_named(parts, cause, capsys, tmp_path):
    survey(Radio())
    np.savez("c.npz", **parts)
    assert run("build r.h5 -o m.h5 --calibration c.npz") != 0
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "m.h5").exists()
