"""ckmap simulate writes what the library draws."""

import numpy as np
import pytest

from ckmap.cli.main import main
from ckmap.io import load_recording
from ckmap.model import AntennaArray
from ckmap.simulation import Link, Scenario, User, dmrs_pilots, simulate, simulate_grid, sounding_pilots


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
