"""The commands on recordings in which some or all positions are missing."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap.cli.main import main
from ckmap.construction import task
from ckmap.io import load_recording, save_recording


@pytest.fixture
def recording(toy_site, tmp_path, monkeypatch):
    """Two unlike places, of which none.npz has no variable for the positions."""
    monkeypatch.chdir(tmp_path)
    recording = toy_site.recording([0, 7], slots=8)
    write("none.npz", recording)
    return recording


def write(path, recording, **more):
    signals = {name: getattr(recording, name) for name in ("received", "pilots", "channels")}
    np.savez(path, **signals | more, array_shape=[4, 2], subcarrier_spacing=30e3)


def run(text):
    return main(text.split())


def test_build_inspect_and_estimate(toy_site, recording, capsys, tmp_path):
    assert run("build none.npz -o m.h5") == 0
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(
        ckmap.build_map(replace(recording, positions=None))
    )
    assert run("inspect m.h5 --cluster 1 --plot m.png --csv m.csv") == 0
    assert run("estimate m.h5 none.npz -o e.npz") == 0
    out, err = capsys.readouterr()
    assert not err
    assert "2 of them cluster(s)" in out
    assert "cluster 1" in out
    assert float(out.split("NMSE")[1].split()[0]) < -35
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    assert {(row["cell_x"], row["cell_y"], row["x_m"]) for row in rows} == {("0", "", ""), ("1", "", "")}
    for command in ("inspect m.h5 --position 1 1", "estimate m.h5 none.npz -o e.npz --method mmse-irc"):
        assert run(command) != 0
        assert "learned without positions" in capsys.readouterr().err


def test_mixed_files_with_a_bad_slot_resume_to_the_map_in_memory(toy_site, recording, monkeypatch, capsys):
    received, positions = recording.received.copy(), recording.positions.copy()
    received[2, 0, 0] = positions[1] = np.nan
    write("bad.npz", recording, received=received)
    later = replace(toy_site.recording([0, 7], slots=8, seed=1), positions=positions)
    save_recording("some.h5", later)
    builder_of, allowed = task.builder_of, [1, 2, 3]

    def interrupting(method):
        if not allowed:
            raise KeyboardInterrupt
        allowed.pop()
        return builder_of(method)

    with monkeypatch.context() as patch:
        patch.setattr(task, "builder_of", interrupting)
        assert run("build bad.npz some.h5 -o m.h5") == 130
    assert run("build bad.npz some.h5 -o m.h5 --threads 2") == 0
    out, err = capsys.readouterr()
    assert "resumed 3" in out
    assert "some.h5: slot 1 (counted from 0): used without a position" in err
    whole = ckmap.Recording.concatenate(
        [replace(recording, positions=None).select(np.arange(16) != 2), later]
    )
    cells = toy_site.cells(ckmap.load_map("m.h5"))
    assert cells == toy_site.cells(ckmap.build_map(whole))
    assert sum(cell.num_slots for cell in cells.values()) == 31


def test_placed_and_placeless_slots_update_each_others_maps(toy_site, recording):
    save_recording("placed.h5", recording)
    assert run("build none.npz -o a.h5") == run("build placed.h5 --update a.h5") == 0
    assert run("build placed.h5 -o b.h5") == run("build none.npz --update b.h5") == 0
    assert toy_site.cells(ckmap.load_map("a.h5")) == toy_site.cells(ckmap.load_map("b.h5"))
    assert run("build none.npz --update b.h5") == 0
    updated = ckmap.load_map("b.h5")
    assert [updated.cell(row).num_slots for row in np.flatnonzero(~updated.has_place)] == [16, 16]


def test_positions_under_another_name_are_pointed_out(recording, recwarn):
    write("gps.npz", recording, gps=recording.positions)
    assert np.isnan(load_recording("gps.npz", variables={"positions": None}).positions).all()
    assert not recwarn
    with pytest.warns(ckmap.CkmapWarning, match="gps.*--variable positions=NAME"):
        load_recording("gps.npz")


def test_the_origin_comes_from_the_first_file_with_a_fix(recording):
    write("gps.npz", recording, latitude=np.full(16, 60.0), longitude=np.full(16, 10.0))
    write("indoors.npz", recording, latitude=np.zeros(16), longitude=np.zeros(16))
    assert run("build none.npz indoors.npz gps.npz -o m.h5") == 0
    assert ckmap.load_map("m.h5").origin == (60, 10)


def test_a_grid_keeps_a_slot_in_which_one_port_has_no_position(recording):
    pilots = np.stack([np.arange(48) % 2, 1 - np.arange(48) % 2])[:, None].astype(complex)
    received = np.einsum("psn,tpnm->tsnm", pilots, recording.channels.reshape(8, 2, 48, 8))
    settings = {"array_shape": [4, 2], "subcarrier_spacing": 30e3, "received": received, "pilots": pilots}
    np.savez("some.npz", positions=np.tile([[1, 1], [np.nan] * 2], (8, 1, 1)), **settings)
    np.savez("none.npz", **settings)
    for name, has_place in (("some", [True, False]), ("none", [False, False])):
        assert run(f"build {name}.npz -o m.h5") == 0
        channel_map = ckmap.load_map("m.h5")
        assert channel_map.has_place.tolist() == has_place
        assert [channel_map.cell(row).num_slots for row in range(2)] == [8, 8]
