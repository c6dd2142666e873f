"""`ckmap build` and `ckmap estimate` on resource grids give what the library gives."""

import re
import tracemalloc
from dataclasses import fields

import h5py
import numpy as np
import pytest

import ckmap
from ckmap.cli import estimate as command
from ckmap.cli.main import main
from ckmap.io import load_estimates, save_recording

TIMES = [0, 1e-4, 3e-4]


@pytest.fixture
def grids(toy_site, tmp_path, monkeypatch):
    """Makes slots of two users who share two symbols by a cover code, around one without pilots."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "BLOCK_SAMPLES", 3 * 2 * 3 * 48 * 8)

    def grids(slots=4):
        users = [toy_site.recording(cells, slots, seed) for seed, cells in enumerate(([0, 1], [5, 1]))]
        pilots = users[0].pilots[:, None, None] * np.array([[1, 0, 1], [1, 0, -1]], np.float32)[..., None]
        channels = np.stack([user.channels for user in users], axis=1)[:, :, None].repeat(3, axis=2)
        noise = 0.05 * np.random.default_rng(0).normal(size=(*channels[:, 0].shape, 2)) @ [1, 1j]
        return ckmap.Recording.from_grid(
            ((pilots[..., None] * channels).sum(axis=1) + noise).astype(np.complex64),
            pilots,
            np.stack([user.positions for user in users], axis=1),
            array=toy_site.array,
            subcarrier_spacing=toy_site.spacing,
            symbol_times=TIMES,
            channels=channels,
        )

    save_recording("g.h5", grids())
    ckmap.build_map(toy_site.recording([0, 1, 5]), num_paths=2).save("m.h5")
    return grids


def run(text):
    return main(text.split())


def test_files_of_grids_give_the_map_of_their_sound_slots(grids, toy_site, capsys):
    recording = grids()
    save_recording("a.mat", recording.select(slice(3)))
    save_recording("b.h5", recording.select(slice(3, None)))
    with h5py.File("b.h5", "r+") as file:
        file["received"][2, 0, 0, 0] = np.nan
    assert run("build a.mat b.h5 -o built.h5 --paths 2") == 0
    assert "b.h5: slot 2 " in capsys.readouterr().err
    expected = toy_site.cells(ckmap.build_map(recording.select(np.arange(8) != 5), num_paths=2))
    assert toy_site.cells(ckmap.load_map("built.h5")) == expected
    assert sorted(expected) == [(0, 0), (1, 0), (5, 0)]


@pytest.mark.parametrize("suffix", ["npz", "h5", "mat"])
def test_every_format_holds_every_field(grids, capsys, suffix):
    assert run(f"estimate m.h5 g.h5 -o e.{suffix} --covariance --output-times 3e-4,1e-3") == 0
    written, recording = load_estimates(f"e.{suffix}"), grids()
    expected = ckmap.ChannelEstimator(ckmap.load_map("m.h5")).estimate_grid(
        recording.received,
        recording.pilots,
        recording.positions,
        symbol_times=TIMES,
        output_times=[3e-4, 1e-3],
        return_covariance=True,
    )
    for field in fields(expected):
        np.testing.assert_allclose(
            getattr(written, field.name), getattr(expected, field.name), rtol=1e-3, atol=1e-6
        )
    error = np.linalg.norm(written.channels[:, :, 0] - recording.channels[:, :, 2])
    nmse_db = 20 * np.log10(error / np.linalg.norm(recording.channels[:, :, 2]))
    printed = re.search(r"2 port\(s\), 2 time\(s\).*NMSE (\S+) dB at", capsys.readouterr().out, re.DOTALL)
    assert float(printed[1]) == pytest.approx(nmse_db, abs=0.01)
    assert nmse_db < -20


def test_a_bad_slot_is_flagged_for_every_port(grids):
    with h5py.File("g.h5", "r+") as file:
        file["received"][4, 2, 0, 0] = np.inf
    assert run("estimate m.h5 g.h5 -o e.h5") == 0
    written = load_estimates("e.h5")
    assert np.argwhere(written.flags & ckmap.SlotFlag.NO_SIGNAL).tolist() == [[4, 0], [4, 1]]
    assert not written.channels[4].any()


def test_memory_does_not_follow_the_signal_data(grids):
    def peak(slots):
        save_recording("long.h5", grids(slots))
        tracemalloc.start()
        try:
            assert run("estimate m.h5 long.h5 -o e.h5") == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports and caches
    assert peak(24) - peak(4) < 2 * 20 * grids().received[0].nbytes / 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("estimate m.h5 g.h5 -o e.h5 --method mmse-irc", "'auto' for a grid"),
        ("estimate m.h5 g.h5 -o e.h5 --output-subcarriers 0:4", "plain slots"),
        ("estimate m.h5 g.h5 -o e.h5 --output-times nan", "output_times"),
        ("estimate m.h5 g.h5 -o e.h5 --symbol-times 0,1", "symbol_times: expected 3"),
        ("build g.h5 plain.h5 -o built.h5", "plain.h5: expected the symbol_times"),
    ],
)
def test_a_mistake_is_one_line(grids, toy_site, capsys, text, cause):
    save_recording("plain.h5", toy_site.recording())
    assert run(text) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
