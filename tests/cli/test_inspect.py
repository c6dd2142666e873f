import argparse
import csv

import numpy as np
import pytest

from ckmap import ChannelMap
from ckmap.cli import inspect
from ckmap.model import AntennaArray, Cell, CellFlag, InputError, Paths, UnmappedPositionError
from ckmap.plotting import map_figure

ARRAY = AntennaArray(8, 4)
# Azimuths of 30 and 0 degrees, elevations of 0 and -30.
PATHS = Paths([1e-6 / 3, -2e-8], [[-np.pi / 2, 0], [0, -np.pi / 2]], [90, 10], ARRAY)
CELLS = {
    (-1, 2): Cell(PATHS, 14, 0.1, np.array([0.5, 0.25]), iterations=7, expected_accuracy_db=-27.04),
    (0, 0): Cell(Paths([], [], [], ARRAY), 30, 0, flags=CellFlag.NO_PATHS | CellFlag.DEAD_ANTENNA),
    (1, 0): Cell(Paths([0], [[0, 0]], [1e-30], ARRAY), 2, 1, converged=False, expected_accuracy_db=-3),
}


def map_of(cells):
    settings = {"subcarrier_spacing": 30e3, "subcarriers": range(0, 48, 2), "method": "auto", "num_paths": 60}
    return ChannelMap.from_cells(cells, cell_size=2, array=ARRAY, **settings)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    def run(line="", cells=CELLS):
        monkeypatch.chdir(tmp_path)
        map_of(cells).save("site.h5")
        parser = argparse.ArgumentParser()
        inspect.add_arguments(parser)
        assert inspect.run(parser.parse_args(["site.h5", *line.split()])) == 0
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return run


def test_the_summary_gives_each_cells_figures(run):
    lines = run()
    assert "extent x -2 to 4 m, y 0 to 6 m" in lines
    assert "flags NO_PATHS in 1, DEAD_ANTENNA in 1" in lines
    assert "converged 2 of 3 cells" in lines
    assert "-1 5 14 2 20.0 -10.0 -27.0 7 yes 0.50 0.25 -" in lines


def test_a_short_list_starts_with_the_flagged_cells(run):
    *_, cell, rest = run("--max-cells 1")
    assert cell == "1 1 30 0 - - - 0 yes - NO_PATHS|DEAD_ANTENNA"
    assert rest.startswith("and 2 more cells")


def test_a_position_lists_its_paths(run):
    assert run("--position -0.5 4.2")[-2:] == ["0 333.3 30.0 0.0 19.5", "1 -20.0 0.0 -30.0 10.0"]
    with pytest.raises(UnmappedPositionError):
        run("--position 9 9")


def test_the_csv_is_exact_and_in_physical_units(run, tmp_path):
    run("--csv paths.csv")
    with (tmp_path / "paths.csv").open() as stream:
        rows = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(stream)]
    column = {name: [row[name] for row in rows] for name in rows[0]}
    assert (column["cell_x"], column["y_m"], column["path"]) == ([-1, -1, 1], [5, 5, 1], [0, 1, 0])
    assert (column["delay_s"], column["power"]) == ([1e-6 / 3, -2e-8, 0], [90, 10, 1e-30])
    assert (column["u_rad"], column["v_rad"]) == ([-np.pi / 2, 0, 0], [0, -np.pi / 2, 0])
    np.testing.assert_allclose([column["azimuth_deg"], column["elevation_deg"]], [[30, 0, 0], [0, -30, 0]])


def test_the_picture_shows_the_site_and_the_busiest_cell_with_paths():
    axes = {axes.get_ylabel(): axes for axes in map_figure(map_of(CELLS)).get_axes()}
    image = axes["y (m)"].images[-1]
    assert list(image.get_extent()) == [-2, 4, 0, 6]
    assert image.get_array().tolist() == [[None, None, -3], [None] * 3, [-27.04, None, None]]
    np.testing.assert_allclose(
        axes["azimuth (degrees)"].collections[0].get_offsets(), [[-20, 0], [1e3 / 3, 30]]
    )


@pytest.mark.parametrize("cells", [CELLS, {(0, 0): CELLS[0, 0], (10**9, -(10**9)): CELLS[0, 0]}])
def test_a_cell_without_paths_and_a_vast_site_can_be_drawn(run, tmp_path, cells):
    run("--plot site.png --position 1 1", cells)
    assert (tmp_path / "site.png").read_bytes().startswith(b"\x89PNG")


def test_an_empty_map_has_a_summary(run):
    assert run(cells={})[0] == "cells 0 of 2 m"


@pytest.mark.parametrize("line", ["--csv site.h5", "--plot site.txt", "--max-cells -1"])
def test_mistakes_write_nothing(run, tmp_path, line):
    with pytest.raises(InputError, match=line.split()[0]):
        run(line)
    assert [path.name for path in tmp_path.iterdir()] == ["site.h5"]
