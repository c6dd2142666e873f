"""A map keeps the origin of its GPS log, and later commands project about it."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap.cli.main import main
from ckmap.io import load_estimates, save_recording

METRES_PER_DEGREE = np.array([110574.3, 111319.5])  # of latitude and longitude, at the equator


@pytest.fixture
def save(toy_site, tmp_path, monkeypatch):
    """Saves a recording with a GPS log, whose position (0, 0) is at 0 degrees north and 30 west."""
    monkeypatch.chdir(tmp_path)

    def save(name, cells):
        recording = toy_site.recording(cells, seed=len(cells))
        save_recording(f"{name}.h5", recording)
        degrees = recording.positions[:, ::-1] / METRES_PER_DEGREE + (0, -30)
        np.savetxt(f"{name}.csv", degrees, "%.10f", ",", header="Latitude,Longitude", comments="")
        return f"{name}.h5 --positions {name}.csv"

    return save


def run(text):
    return main(text.split())


def test_with_its_origin_a_log_gives_the_map_of_the_metres(save, toy_site):
    first, second = save("a", [0, 1]), save("b", [5])
    assert run("build a.h5 b.h5 -o metres.h5 --paths 2") == 0
    assert (
        run(
            f"build b.h5 {first.replace('a.csv', 'b.csv')} --positions a.csv -o m.h5 --paths 2 --origin 0,-30"
        )
        == 0
    )
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(ckmap.load_map("metres.h5"))
    assert run(f"estimate metres.h5 {second} -o e.h5 --origin 0,-30") == 0
    assert not load_estimates("e.h5").flags.any()


def test_later_commands_use_the_origin_that_the_first_chose(save, capsys):
    assert run(f"build {save('a', [0, 8])} -o m.h5 --paths 2 --cell-size 20") == 0
    before = ckmap.load_map("m.h5")
    np.testing.assert_allclose(before.origin, (0, -30), atol=2e-4)
    far = save("b", [56])
    for has_cell in (False, True):
        assert run(f"estimate m.h5 {far} -o e.h5") == 0
        assert (load_estimates("e.h5").flags & ckmap.SlotFlag.UNMAPPED).all() != has_cell
        assert run(f"build {far} --update m.h5") == 0
    after = ckmap.load_map("m.h5")
    assert (after.origin, after.cell_indices[len(before) :, 0].min() >= 4) == (before.origin, True)
    assert run("inspect m.h5") == 0
    assert f"longitude {before.origin[1]}" in capsys.readouterr().out


def test_degrees_as_metres_are_noticed_across_the_files_of_parked_users(save, toy_site, capsys):
    for name, place in (("a.npz", (48.1371, 11.5754)), ("b.npz", (48.1375, 11.5759))):
        save_recording(name, replace(toy_site.recording([0]), positions=[place] * 4))
    assert run("build a.npz b.npz -o m.h5 --paths 1") == 0
    assert "latitude and longitude" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("estimate metres.h5 a.h5 --positions a.csv -o e.h5", "no origin"),
        ("build a.h5 --positions a.csv --update metres.h5", "no origin"),
        ("build a.h5 --update m.h5 --origin 0,-31", "expected the map's (0.0, -30.0)"),
        ("build a.h5 a.h5 --positions a.csv -o m.h5", "one for each of 2"),
        ("build a.h5 --positions a.csv -o a.csv", "also an input"),
        ("build a.h5 -o m.h5 --origin 100,0", "latitude"),
    ],
)
def test_two_frames_are_never_mixed(save, capsys, text, cause):
    save("a", [0])
    assert run("build a.h5 -o metres.h5 --paths 1") == run("build a.h5 -o m.h5 --paths 1 --origin 0,-30") == 0
    assert run(text) == 1
    assert cause in capsys.readouterr().err
