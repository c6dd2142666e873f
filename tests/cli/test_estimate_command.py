"""`ckmap estimate` writes, block by block, what one call of the estimator returns."""

import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import ckmap
from ckmap.cli import estimate as command
from ckmap.cli.main import main
from ckmap.io import load_estimates, save_estimates, save_recording


@pytest.fixture
def recording(toy_site, tmp_path, monkeypatch):
    """Sixteen slots in r.h5, their map in m.h5, and blocks of five slots."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "BLOCK_SAMPLES", 5 * 48 * 8)
    ckmap.build_map(toy_site.recording(), num_paths=3).save("m.h5")
    recording = toy_site.recording(seed=1)
    save_recording("r.h5", recording)
    return recording


def estimate(text):
    return main(["estimate", *text.split()])


def in_one_call(recording, **options):
    estimator = ckmap.ChannelEstimator(ckmap.load_map("m.h5"), **options)
    return estimator.estimate(
        recording.received, recording.pilots, recording.positions, return_covariance=True
    )


def printed_nmse(out):
    return float(re.search(r"NMSE (\S+) dB", out)[1])


def nmse_db(estimated, truth):
    return 20 * np.log10(np.linalg.norm(estimated - truth) / np.linalg.norm(truth))


@pytest.mark.parametrize("suffix", ["npz", "h5", "mat"])
def test_every_format_holds_every_field(recording, tmp_path, capsys, suffix):
    assert estimate(f"m.h5 r.h5 -o e.{suffix} --synchronize --covariance --threads 2") == 0
    written, expected = load_estimates(f"e.{suffix}"), in_one_call(recording, synchronize=True)
    for name in ("channels", "error_variance", "flags", "timing_offsets", "interference_covariance"):
        values = getattr(expected, name)
        np.testing.assert_allclose(getattr(written, name), values, atol=1e-4 * np.nanmax(np.abs(values)))
    out = capsys.readouterr().out
    assert printed_nmse(out) == pytest.approx(nmse_db(written.channels, recording.channels), abs=0.01)
    assert printed_nmse(out) < -30  # least squares gives -23
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"e.{suffix}", "m.h5", "r.h5"]


def test_numpy_reads_the_streamed_archive(recording):
    assert estimate("m.h5 r.h5 -o e.npz --method mmse-irc") == 0
    with np.load("e.npz") as archive:
        assert sorted(archive) == ["channels", "error_variance", "flags", "position_errors", "positions"]
        np.testing.assert_allclose(
            archive["channels"], in_one_call(recording, method="mmse-irc").channels, atol=1e-4
        )


def test_a_comb_is_interpolated_and_scored_on_its_pilots(recording, capsys):
    signals = {name: getattr(recording, name)[:, 1::2] for name in ("received", "pilots", "channels")}
    save_recording("comb.npz", replace(recording, **signals, subcarriers=np.arange(1, 48, 2)))
    assert estimate("m.h5 comb.npz -o e.h5 --output-subcarriers 0:48") == 0
    channels = load_estimates("e.h5").channels
    assert nmse_db(channels, recording.channels) < -30
    expected = nmse_db(channels[:, 1::2], signals["channels"])
    assert printed_nmse(capsys.readouterr().out) == pytest.approx(expected, abs=0.01)


@pytest.mark.filterwarnings("ignore::ckmap.model.CkmapWarning")
def test_flagged_slots_are_counted_and_no_truth_means_no_score(toy_site, recording, capsys):
    save_recording("far.h5", replace(toy_site.recording([0, 50], slots=7), channels=None))
    assert estimate("m.h5 far.h5 -o e.h5") == 0
    out = capsys.readouterr().out
    assert "7 slot(s) flagged UNMAPPED" in out
    assert "NMSE" not in out


def test_listed_interferers_reach_the_default_method(toy_site, recording):
    other = toy_site.recording(seed=2, shift=1.0)
    mixed = replace(
        recording, received=recording.received + other.received, interferer_pilots=other.pilots[:, None]
    )
    save_recording("r.h5", mixed)
    assert estimate("m.h5 r.h5 -o e.h5 --method mmse-irc") == estimate("m.h5 r.h5 -o e.h5") == 0
    estimator = ckmap.ChannelEstimator(ckmap.load_map("m.h5"))
    listed = estimator.estimate(
        mixed.received, mixed.pilots, mixed.positions, interferer_pilots=mixed.interferer_pilots
    )
    written = load_estimates("e.h5").channels
    assert np.allclose(written, listed.channels, atol=1e-4)
    assert not np.allclose(written, in_one_call(mixed).channels, atol=1e-2)


def test_a_recording_in_double_precision_may_start_with_a_bad_block(recording):
    save_recording("r.h5", replace(recording, received=recording.received.astype(complex)))
    with h5py.File("r.h5", "r+") as file:
        file["received"][:5, 0, 0] = np.nan
    assert estimate("m.h5 r.h5 -o e.h5") == 0
    np.testing.assert_allclose(
        load_estimates("e.h5").channels[5:], in_one_call(recording).channels[5:], atol=1e-4
    )


def test_a_slot_that_the_estimator_refuses_costs_that_slot(recording, capsys):
    with h5py.File("r.h5", "r+") as file:
        file["received"][7, 0, 0], file["pilots"][12, 3] = 3e38, 0
    assert estimate("m.h5 r.h5 -o e.h5 --method mmse-irc") == 0
    assert re.search(r"slot 7 .*1e30.*\n.*slot 12 .*zero", capsys.readouterr().err)
    expected = in_one_call(recording, method="mmse-irc").channels
    expected[[7, 12]] = 0
    np.testing.assert_allclose(load_estimates("e.h5").channels, expected, atol=1e-4)

    with h5py.File("r.h5", "r+") as file:
        file["pilots"][:, 3] = 0
    assert estimate("m.h5 r.h5 -o e.h5 --method mmse-irc") == 1


def test_the_default_method_needs_no_position(recording, capsys):
    with h5py.File("r.h5", "r+") as file:
        file["positions"][7, 0] = np.nan
    assert estimate("m.h5 r.h5 -o e.h5") == 0
    assert "slot 7 " in capsys.readouterr().err
    assert nmse_db(load_estimates("e.h5").channels[7], recording.channels[7]) < -25


@pytest.mark.parametrize(
    ("name", "method"),
    [("received", "auto"), ("pilots", "auto"), ("received", "mmse-irc"), ("positions", "mmse-irc")],
)
def test_a_bad_slot_keeps_its_row_and_harms_no_other(recording, capsys, name, method):
    bad = [3, 10, 11, 12, 13, 14]  # among them a whole block
    with h5py.File("r.h5", "r+") as file:
        for slot in bad:
            file[name][slot, 1] = np.nan
        file["channels"][0, 0, 0] = np.nan
    assert estimate(f"m.h5 r.h5 -o e.h5 --method {method}") == 0
    out, err = capsys.readouterr()
    assert "r.h5: 6 slots (3, 10 to 14," in err
    written, expected = load_estimates("e.h5"), in_one_call(recording, method=method).channels
    assert np.flatnonzero(written.flags & ckmap.SlotFlag.NO_SIGNAL).tolist() == bad
    expected[bad] = 0
    np.testing.assert_allclose(written.channels, expected, atol=1e-4)
    assert (written.error_variance[bad] > 0.5).all()  # the channel's power is one
    scored = np.setdiff1d(np.arange(1, 16), bad)
    assert printed_nmse(out) == pytest.approx(nmse_db(expected[scored], recording.channels[scored]), abs=0.01)


@pytest.mark.parametrize("suffix", ["npz", "h5"])
def test_memory_does_not_follow_the_signal_data(toy_site, recording, suffix):
    def peak(slots):
        save_recording("long.h5", toy_site.recording(slots=slots))
        tracemalloc.start()
        try:
            assert estimate(f"m.h5 long.h5 -o e.{suffix}") == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports and caches
    added_signal_bytes = 4 * 40 * recording.received[0].nbytes
    assert peak(50) - peak(10) < added_signal_bytes / 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("m.h5 r.h5 -o e.txt", ".npz"),
        ("m.h5 r.h5 -o m.h5", "also an input"),
        ("r.h5 r.h5 -o e.h5", "not a ckmap map"),
        ("m.h5 r.h5 -o e.h5 --array-shape 2x4", "array: expected the map's 4 columns"),
        ("m.h5 r.h5 -o e.h5 --subcarrier-spacing 15e3", "subcarrier_spacing"),
        ("m.h5 r.h5 -o e.h5 --output-times 0", "plain slots"),
        ("m.h5 r.h5 -o e.h5 --threads 0", "threads"),
        ("m.h5 all_nan.h5 -o e.h5", "no slot is left"),
        ("m.h5 far.h5 -o e.h5 --method mmse-irc", "outside the map"),
    ],
)
def test_a_mistake_is_one_line_and_spares_the_old_output(toy_site, recording, tmp_path, capsys, text, cause):
    save_recording("far.h5", toy_site.recording([50]))
    save_recording("all_nan.h5", recording)
    with h5py.File("all_nan.h5", "r+") as file:
        file["received"][:, 0, 0] = np.nan
    save_estimates("e.h5", in_one_call(recording.select(0)))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert estimate(text) == 1
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_position_error_reaches_the_written_positions(recording):
    assert estimate("m.h5 r.h5 -o e.npz --position-error 3") == 0
    with np.load("e.npz") as archive:
        assert (archive["position_errors"] > 0).all()
        assert np.abs(archive["positions"] - recording.positions).max() < 3
