"""Both estimators on channels that their map describes."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import kernels
from ckmap.estimation import cell_cache

SEEDS = (0, 3, 4, 5)
METHODS = ("auto", "mmse-irc")


def least_squares_db(recording):
    error = recording.received / recording.pilots[..., None] - recording.channels
    return 10 * np.log10(np.sum(np.abs(error) ** 2) / np.sum(np.abs(recording.channels) ** 2))


@pytest.mark.parametrize("rule", ["subspace", "delay-taps"])
@pytest.mark.parametrize("sinr_db", [-30, 0, 30, np.inf])
def test_mmse_irc_stays_finite_and_reaches_the_maps_bound(drop, map_of, run, rule, sinr_db):
    channel_map = map_of(drop(0), "message-passing")
    nmse, _ = run(
        channel_map, drop(0).slots(sinr_db, training=False), method="mmse-irc", covariance_rule=rule
    )
    bound = drop(0).accuracy_db(channel_map)
    assert bound <= nmse < {-30: 0, 0: -18}.get(sinr_db, bound + (3 if rule == "subspace" else 20))


def test_mmse_irc_is_the_kernel_with_the_covariance_that_it_returns(scene, run):
    recording = scene.record(slots=1, snr_db=0, interferers=[(scene.jammer(10), None, None)])
    channel_map = scene.true_map()
    _, result = run(channel_map, recording, method="mmse-irc")
    observed = recording.received[0] / recording.pilots[0, :, None]
    expected, _ = kernels.mmse_irc(
        observed, channel_map.cell(0).paths, result.interference_covariance[0], 30e3
    )
    np.testing.assert_allclose(result.channels[0], expected, atol=2e-3)


def test_the_delay_tap_rule_samples_the_taps_where_the_user_is_quiet(scene, run):
    """On-grid paths have a profile of their own taps alone, so the rule must leave out exactly those."""
    tap = 1 / (192 * 30e3)
    on_grid = scene.but(
        paths=((2 * tap, 0.7, -0.4, 0.7), (5 * tap, -1.3, 0.5, 0.3)), array=ckmap.AntennaArray(1, 1)
    )
    recording = on_grid.record(slots=1)
    _, result = run(on_grid.true_map(), recording, method="mmse-irc", covariance_rule="delay-taps")
    taps = np.fft.ifft(recording.received[0, :, 0] / recording.pilots[0], norm="ortho")
    assert result.interference_covariance[0, 0, 0] == pytest.approx(
        np.mean(np.abs(np.delete(taps, [2, 5])) ** 2), rel=1e-4
    )


def test_the_default_has_no_floor_and_no_cost_at_low_sinr(drop, map_of, run):
    for sinr_db in (-15, -5, 5, 15, 30, 45, 60):
        default, paper, least_squares = np.mean(
            [
                [*(run(map_of(cell), test, method=method)[0] for method in METHODS), least_squares_db(test)]
                for cell in map(drop, SEEDS)
                for test in [cell.slots(sinr_db, training=False)]
            ],
            axis=0,
        )
        assert default < paper + 0.1
        assert default < least_squares - 6


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sinr_db", [-15, -5, 5, 15, 30])
def test_error_variance_is_within_2_db_of_the_true_error(drop, map_of, run, method, sinr_db):
    ratios = []
    for cell in map(drop, SEEDS):
        test = cell.slots(sinr_db, training=False)
        _, result = run(map_of(cell), test, method=method)
        ratios.append(result.error_variance.mean() / np.mean(np.abs(result.channels - test.channels) ** 2))
    assert abs(np.mean(10 * np.log10(ratios))) < 2


@pytest.mark.parametrize("method", METHODS)
def test_returns_the_covariance_of_interference_plus_noise(scene, run, method):
    jammer = scene.jammer(10)
    recording = scene.record(slots=2, pilots=np.full(192, 3.0), interferers=[(jammer, None, [1, 0])])
    _, result = run(scene.true_map(), recording, method=method)
    interference = jammer.channels(2, 1000)[0]
    truths = [interference.T @ interference.conj() / 192 + 0.1 * np.eye(32), 0.1 * np.eye(32)]
    for covariance, truth in zip(result.interference_covariance, truths, strict=True):
        assert np.linalg.norm(covariance - truth) < 0.15 * np.linalg.norm(truth)
        assert np.linalg.eigvalsh(covariance).min() > 0.05


@pytest.mark.parametrize("method", METHODS)
def test_a_slots_estimate_does_not_depend_on_its_batch_or_the_threads(scene, method):
    positions = [(1.0, 1.0), (3.0, 1.0), (-5.0, 7.0)]
    slots = ckmap.Recording.concatenate(
        [scene.record(3, seed=i, position=xy) for i, xy in enumerate(positions)]
    )
    slots = slots.select(np.random.default_rng(0).permutation(9))
    alone = ckmap.ChannelEstimator(scene.true_map(positions), method)
    together = ckmap.ChannelEstimator(scene.true_map(positions), method, threads=3)
    result = together.estimate(slots.received, slots.pilots, slots.positions)
    for t in range(9):
        single = alone.estimate(slots.received[t], slots.pilots[t], slots.positions[t])
        np.testing.assert_array_equal(single.channels[0], result.channels[t])
        assert single.error_variance[0] == result.error_variance[t]


def test_a_bad_slot_on_another_thread_is_reported(scene):
    recording = scene.record(9)
    estimator = ckmap.ChannelEstimator(scene.true_map(), threads=3)
    with pytest.raises(ckmap.InputError, match=r"NaN at index \[8, 191, 30\]"):
        estimator.estimate(spoiled(recording.received, np.nan), recording.pilots, recording.positions)


def test_the_cache_of_cells_is_bounded(scene, monkeypatch):
    monkeypatch.setattr(cell_cache, "_MEMORY_BOUND", 1)
    positions = [(2.0 * i + 1, 1.0) for i in range(10)]
    estimator = ckmap.ChannelEstimator(scene.true_map(positions))
    slot = scene.record(1)
    results = [estimator.estimate(slot.received, slot.pilots, xy).channels for xy in positions * 2]
    assert len(estimator._cells) == 4
    np.testing.assert_array_equal(results[:10], results[10:])


def spoiled(array, value):
    copy = np.array(array)
    copy.flat[-2] = value
    return copy


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("received", lambda y: spoiled(y, np.nan), "NaN"),
        ("received", lambda y: spoiled(y, np.inf).astype(np.complex64), "infinity"),
        ("received", lambda y: y[:0], "at least one slot"),
        ("received", lambda y: y[:, :96], "shape"),
        ("received", lambda y: y[..., :8], "shape"),
        ("received", lambda y: y * 1e40, "amplitudes"),
        ("received", lambda y: "text", "numbers"),
        ("pilots", lambda x: spoiled(x, np.nan), "NaN"),
        ("pilots", lambda x: x[:2], "shape"),
        ("positions", lambda xy: spoiled(xy, np.inf), "infinity"),
        ("positions", lambda xy: xy[:2], "each of the 3 slots"),
        ("positions", lambda xy: xy[:, :1], "shape"),
    ],
)
def test_bad_input_names_its_cause(scene, method, name, spoil, cause):
    recording = scene.record(3)
    arguments = {key: getattr(recording, key) for key in ("received", "pilots", "positions")}
    arguments[name] = spoil(arguments[name])
    with pytest.raises(ckmap.InputError, match=f"^{name}: .*{cause}"):
        ckmap.ChannelEstimator(scene.true_map(), method).estimate(**arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lmmse"},
        {"threads": 0},
        {"synchronize": True, "method": "mmse-irc"},
        {"covariance_rule": "delay-taps"},
        {"output_subcarriers": [0.5]},
        {"pilot_subcarriers": [1, 1]},
    ],
)
def test_bad_options_are_refused_by_name(scene, options):
    with pytest.raises(ckmap.InputError, match=f"^{next(iter(options))}"):
        ckmap.ChannelEstimator(scene.true_map(), **options)


def test_mmse_irc_refuses_what_only_the_default_can_use(scene):
    slots = scene.record(3)
    estimate = ckmap.ChannelEstimator(scene.true_map(), "mmse-irc").estimate
    with pytest.raises(ckmap.InputError, match=r"^pilots: .*zero"):
        estimate(slots.received, spoiled(slots.pilots, 0), slots.positions)
    with pytest.raises(ckmap.InputError, match=r"^positions: .*NaN"):
        estimate(slots.received, slots.pilots, spoiled(slots.positions, np.nan))
    with pytest.raises(ckmap.InputError, match=r"^interferer_pilots: .*'auto'"):
        estimate(slots.received, slots.pilots, slots.positions, interferer_pilots=slots.pilots[:, None])


def test_mmse_irc_refuses_an_unmapped_position(scene, run):
    recording = replace(scene.record(2), positions=[(1, 1), (50, 3)])
    with pytest.raises(ckmap.UnmappedPositionError, match=r"\(50.0, 3.0\) m is outside the map"):
        run(scene.true_map(), recording, method="mmse-irc")
