"""ckmap simulate writes what the library draws."""

import numpy as np
import pytest

from ckmap.cli.main import main
from ckmap.io import load_recording
from ckmap.model import AntennaArray
from ckmap.simulation import Link, Scenario, Site, User, dmrs_pilots, simulate, simulate_grid, sounding_pilots


def test_options_reach_the_simulator(tmp_path):
    options = (
        "--cells 2 --cell-size 1.5 --sinr-db -7 --inr-db inf --interferers 2 --activity 0.8 --clusters 5 "
        "--columns 3 --rows 2 --polarizations 2 --subcarriers 24 --comb 2 --subcarrier-spacing 15e3 "
        "--carrier-frequency 3.5e9 --timing-jitter 1e-7 --slots-per-cell 3 --pilots qpsk --seed 9 "
        "--tr38901-version 19.2"
    )
    assert main(["simulate", "-o", str(tmp_path / "site.npz"), *options.split()]) == 0
    scenario = Scenario(
        AntennaArray(3, 2, 2), range(0, 24, 2), 15e3, 3.5e9, 5, 1.5, 3, 2, tr38901_version="19.2"
    )
    expected = simulate(scenario, Link(-7, np.inf, 0.8, "qpsk", 1e-7), num_cells=2, seed=9)
    written = load_recording(tmp_path / "site.npz")
    for name, value in vars(expected).items():
        np.testing.assert_array_equal(getattr(written, name), value)


@pytest.mark.parametrize(
    ("options", "pilots"),
    [
        (
            "dmrs --dmrs-type 2 --dmrs-length 2 --additional-positions 0",
            dmrs_pilots(2, range(4), range(3), config_type=2, length=2),
        ),
        ("sounding --comb 2", sounding_pilots(2, [0, 2, 4, 6], comb=2)),
    ],
)
def test_options_reach_the_simulator_of_grids(tmp_path, options, pilots):
    options += " --cells 2 --ports 2 --speed 30 --frequency-offset 200 --columns 2 --rows 1 --subcarriers 24"
    assert (
        main(["simulate", "-o", str(tmp_path / "g.mat"), "--slots-per-cell=3", "--grid", *options.split()])
        == 0
    )
    scenario = Scenario(AntennaArray(2, 1), range(24), slots_per_cell=3)
    expected = simulate_grid(pilots, [User(2, 30, 200)] * 2, scenario).recording
    written = load_recording(tmp_path / "g.mat")
    for name, value in vars(expected).items():
        np.testing.assert_array_equal(getattr(written, name), value)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--cells=0", "cells"),
        ("--cells=9999999", "limit"),
        ("--sinr-db=nan", "sinr_db"),
        ("--comb=0", "comb"),
        ("--speed=3", "--grid"),
        ("--grid=dmrs --cells=5", "--dmrs-type"),
        ("--grid=sounding --subcarriers=50", "resource blocks"),
    ],
)
def test_a_mistake_is_one_line_and_no_file(option, cause, tmp_path, capsys):
    assert main(["simulate", "-o", str(tmp_path / "site.npz"), *option.split()]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_a_site_keeps_its_walls_and_its_users_report_as_told(tmp_path):
    small = "--site 200 --site-size 20 10 --columns 2 --rows 1 --subcarriers 4 --interferers 0 --seed 3"
    path = tmp_path / "r.npz"

    def written(options):
        assert main(["simulate", "-o", str(path), *small.split(), *options.split()]) == 0
        return load_recording(path)

    exact, site = written(""), Site(Scenario(AntennaArray(2, 1), range(4), num_interferers=0), (20, 10))
    np.testing.assert_allclose(exact.channels, site.channels(exact.positions).user)
    assert np.isnan(written("--no-positions").positions).all()
    with pytest.warns(UserWarning, match="without a position"):
        errors = written("--position-error 7 --no-positions 0.25").positions - exact.positions
    assert np.isnan(errors).mean() == pytest.approx(0.25, abs=0.1)
    assert np.nanstd(errors) == pytest.approx(7, abs=1)


@pytest.mark.parametrize("options", ["--site 0", "--site-seed 1", "--site 5 --parked", "--no-positions 2"])
def test_site_options_that_make_no_sense_are_refused(tmp_path, capsys, options):
    assert main(["simulate", "-o", str(tmp_path / "r.npz"), *options.split()]) == 1
    assert options.split()[0] in capsys.readouterr().err
