"""The default estimator under interference that changes along the band, and with unusual pilots."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import SlotFlag

SEEDS = (0, 3, 4, 5)


def db(power):
    return 10 * np.log10(power)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def honesty_db(result, recording):
    return db(result.error_variance.mean() / np.mean(np.abs(result.channels - recording.channels) ** 2))


def listed(channel_map, recording):
    result = ckmap.ChannelEstimator(channel_map).estimate(
        recording.received,
        recording.pilots,
        recording.positions,
        interferer_pilots=recording.interferer_pilots,
        return_covariance=True,
    )
    return db(np.mean(np.abs(result.channels - recording.channels) ** 2)), result


def narrowed(channel_map, recording, subcarriers, columns):
    """The lowest subcarriers, and the first antennas of the top row or else all."""
    cell, antennas = channel_map.cell(0), slice(None)
    array = recording.array
    if columns:
        array, antennas = ckmap.AntennaArray(columns, 1), np.arange(columns) * recording.array.rows
    paths = ckmap.Paths(cell.paths.delays, cell.paths.spatial_frequencies, cell.paths.powers, array)
    band = {"array": array, "subcarrier_spacing": 30e3, "subcarriers": range(subcarriers)}
    small = ckmap.ChannelMap.from_cells(
        {(0, 0): replace(cell, paths=paths)}, cell_size=2, method="auto", num_paths=60, **band
    )
    received, channels = (x[:, :subcarriers, antennas] for x in (recording.received, recording.channels))
    return small, ckmap.Recording(
        received, recording.pilots[:, :subcarriers], recording.positions, channels=channels, **band
    )


@pytest.mark.parametrize(("inr_db", "gain_db"), [(10, 1.5), (25, 3.5)])
def test_blocks_beat_one_covariance_for_the_band(drop, map_of, run, inr_db, gain_db):
    gains, gaps = [], []
    for cell in map(drop, SEEDS):
        test = cell.slots(-15, inr_db, training=False)
        nmse, result = run(map_of(cell), test)
        gains.append(run(map_of(cell), test, method="mmse-irc")[0] - nmse)
        gaps.append(honesty_db(result, test))
    assert np.mean(gains) > gain_db
    assert abs(np.mean(gaps)) < 2


def test_a_user_in_the_interferers_direction_loses_little_to_the_blocks(scene, run):
    user = scene.but(paths=((2e-7, 0.7, -0.4, 1.0),))
    behind = scene.but(paths=((5e-7, 0.72, -0.4, 10.0),))
    recording = user.record(60, 0, interferers=[(behind, None, None)])
    nmse, result = run(user.true_map(), recording)
    assert nmse < run(user.true_map(), recording, method="mmse-irc")[0] + 1.5
    assert honesty_db(result, recording) > -3


@pytest.mark.parametrize("array", [ckmap.AntennaArray(8, 4), ckmap.AntennaArray(1, 1)], ids=str)
@pytest.mark.parametrize("kind", ["jammed block", "spurs"])
def test_loud_subcarriers_cost_only_themselves(scene, run, array, kind):
    site = scene.but(array=array)
    clean = site.record(20)
    received, rng = clean.received.copy(), np.random.default_rng(0)
    for number, signal in enumerate(received):
        loud = 12 * rng.integers(16) + np.arange(12) if kind == "jammed block" else rng.permutation(192)[:3]
        signal[loud] += 30 * gaussian(number, len(loud), array.num_antennas)
    nmse, result = run(site.true_map(), replace(clean, received=received))
    assert nmse < run(site.true_map(), clean)[0] + 1.2
    assert abs(honesty_db(result, clean)) < 3
    assert not result.flags.any()


def test_listed_interferers_are_cancelled_nearly_to_the_noise(drop, map_of, run):
    losses = []
    for cell in map(drop, SEEDS):
        test = cell.slots(-15, training=False)
        nmse, result = listed(map_of(cell), test)
        noise_alone = cell.slots(-15 + db(11), -60, training=False)
        losses.append(nmse - db(np.mean(np.abs(test.channels) ** 2)) - run(map_of(cell), noise_alone)[0])
        assert abs(honesty_db(result, test)) < 3
        assert not result.flags.any()
    assert np.mean(losses) < 1.3


@pytest.mark.parametrize("shift", [1 / 2, 1 / 4, 11 / 12])
def test_a_listed_cover_code_or_cyclic_shift_is_cancelled_and_stays_in_the_covariance(scene, shift):
    pilots = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=192))
    jammer = scene.jammer(4)
    recording = scene.record(
        4,
        15,
        pilots=pilots,
        interferers=[(jammer, pilots * np.exp(-2j * np.pi * shift * np.arange(192)), None)],
    )
    nmse, result = listed(scene.true_map(), recording)
    assert nmse < -40
    assert not result.flags.any()
    expected = np.mean(np.abs(jammer.channels(4, 1000)) ** 2, axis=(1, 2)) + 10**-1.5
    np.testing.assert_allclose(
        np.trace(result.interference_covariance, axis1=1, axis2=2).real / 32, expected, rtol=0.05
    )


def test_a_listed_interferer_on_the_very_same_pilots_is_flagged(scene):
    pilots = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=192))
    recording = scene.record(3, pilots=pilots, interferers=[(scene.jammer(0.01), pilots, None)])
    assert (listed(scene.true_map(), recording)[1].flags & SlotFlag.PILOT_COLLISION).all()


def test_shared_interferer_pilots_may_be_as_many_as_the_slots(scene):
    sequences = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 192)))
    slots = scene.record(2, interferers=[(scene.jammer(9), sequence, None) for sequence in sequences])
    estimator = ckmap.ChannelEstimator(scene.true_map())
    shared = estimator.estimate(slots.received, slots.pilots, slots.positions, interferer_pilots=sequences)
    np.testing.assert_array_equal(shared.channels, listed(scene.true_map(), slots)[1].channels)


@pytest.mark.parametrize(("subcarriers", "columns"), [(24, 0), (48, 0), (192, 1), (192, 2), (36, 2)])
@pytest.mark.parametrize("sinr_db", [-5, 15])
def test_error_variance_holds_on_few_blocks_and_few_antennas(
    drop, map_of, run, subcarriers, columns, sinr_db
):
    gaps = []
    for cell in map(drop, SEEDS):
        small, test = narrowed(map_of(cell), cell.slots(sinr_db, training=False), subcarriers, columns)
        gaps.append(honesty_db(run(small, test)[1], test))
    assert abs(np.mean(gaps)) < 2.5


@pytest.mark.parametrize("weak", [0.3, 0.1, 1e-3, 1e-8])
def test_a_weak_pilot_is_worth_little_but_never_less_than_none(scene, run, weak):
    def nmse(edge):
        pilots = np.exp(1j * np.arange(192) ** 2) * np.where(np.abs(np.arange(192) - 95.5) < 60, 1, edge)
        return run(scene.true_map(), scene.record(20, pilots=pilots))[0]

    assert nmse(1) - 0.2 < nmse(weak) < nmse(0) + 0.2


def test_least_squares_input_does_as_well_as_the_signal_even_with_a_late_echo(scene, run):
    grown = scene.but(paths=(*scene.paths, (5e-6, 0.3, 0.2, 0.2)))
    recording = grown.record(8, 20)
    divided = replace(
        recording, received=recording.received / recording.pilots[..., None], pilots=np.ones(192)
    )
    nmse, result = run(scene.true_map(), divided)
    assert nmse < min(run(scene.true_map(), recording)[0] + 0.5, -35)
    assert not (result.flags & SlotFlag.PILOT_COLLISION).any()


@pytest.mark.parametrize("columns", [0, 2])
@pytest.mark.parametrize(
    "spoil", [np.conj, lambda pilots: np.roll(pilots, 1, axis=0)], ids=["conjugated", "another slot's"]
)
def test_with_wrong_pilots_the_user_is_not_there(drop, map_of, run, spoil, columns):
    small, test = narrowed(map_of(drop(0)), drop(0).slots(10, training=False), 192, columns)
    _, result = run(small, replace(test, pilots=spoil(test.pilots)))
    assert (result.flags == SlotFlag.NO_SIGNAL | SlotFlag.MAP_MISMATCH).all()
    assert not result.channels.any()
    assert abs(honesty_db(result, test)) < 2


@pytest.mark.parametrize("method", ["auto", "mmse-irc"])
@pytest.mark.parametrize("level", [1e-23, 1e20])
def test_the_covariance_leaves_single_precision_rather_than_overflow(scene, method, level):
    slots = scene.record(2)

    def covariance(factor):
        received, pilots = ((factor * x).astype(np.complex64) for x in (slots.received, slots.pilots))
        estimator = ckmap.ChannelEstimator(scene.true_map(), method)
        return estimator.estimate(
            received, pilots, slots.positions, return_covariance=True
        ).interference_covariance

    assert covariance(1).dtype == np.complex64
    np.testing.assert_allclose(covariance(level) / level**2, covariance(1), atol=1e-4)


def test_mmse_irc_warns_of_timing_offsets_and_of_nothing_else(drop, map_of, run):
    with pytest.warns(ckmap.CkmapWarning, match="synchronize=True"):
        _, result = run(map_of(drop(0)), drop(0).slots(training=False, timing_jitter=3e-7), method="mmse-irc")
    assert (result.flags & SlotFlag.UNSYNCHRONIZED).any()
    for sinr_db in (-15, 0, 30):
        assert not run(map_of(drop(0)), drop(0).slots(sinr_db, training=False), method="mmse-irc")[
            1
        ].flags.any()
