"""Amplitudes, degenerate slots and array layouts, and the invariances that follow."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ckmap
from ckmap import CellFlag, CkmapWarning, SlotFlag

PAIRS = [("auto", "auto"), ("message-passing", "mmse-irc")]
seeded = settings(max_examples=8, deadline=None, derandomize=True, database=None)


def scaled(recording, factor, dtype=np.complex64):
    factor = np.reshape(factor, (-1, 1, 1))
    return replace(
        recording, received=(recording.received * factor).astype(dtype), channels=recording.channels * factor
    )


@pytest.mark.parametrize(("builder", "estimator"), PAIRS)
@seeded
@given(exponent=st.floats(-15, 6))
def test_scaling_the_input_scales_the_output(scene, run, builder, estimator, exponent):
    def outputs(factor):
        channel_map = ckmap.build_map(scaled(scene.record(6), factor), num_paths=3, method=builder)
        _, result = run(channel_map, scaled(scene.record(2, seed=1), factor), method=estimator)
        cell = channel_map.cell(0)
        powers = [
            *cell.paths.powers,
            cell.noise_variance,
            *result.error_variance,
            result.interference_covariance[0, 0, 0].real,
        ]
        return result.channels / factor, np.array(powers, float) / factor**2

    (channels, powers), (unit_channels, unit_powers) = outputs(10**exponent), outputs(1.0)
    np.testing.assert_allclose(channels, unit_channels, atol=1e-3)
    np.testing.assert_allclose(powers, unit_powers, rtol=0.02)


@pytest.mark.parametrize("builder", ["auto", "message-passing"])
@settings(seeded, max_examples=3)
@given(order=st.permutations(range(14)))
def test_the_order_of_slots_does_not_change_the_accuracy(drop, map_of, builder, order):
    reordered = ckmap.build_map(drop(0).slots().select(np.array(order)), method=builder)
    # The default builder's search is greedy, and where it ends decides the last few ten-thousandths.
    assert drop(0).accuracy_db(reordered) == pytest.approx(
        drop(0).accuracy_db(map_of(drop(0), builder)), abs=4 if builder == "auto" else 1
    )


@pytest.mark.parametrize("builder", ["auto", "message-passing"])
@seeded
@given(delay=st.floats(-1e-6, 2e-5))
def test_a_common_delay_shifts_the_paths(scene, builder, delay):
    before, after = (
        ckmap.build_map(scene.record(6, 30, offsets=shift), num_paths=3, method=builder).cell(0).paths
        for shift in (0, delay)
    )
    np.testing.assert_allclose(after.delays, before.delays + delay, atol=5e-10)
    np.testing.assert_allclose(after.spatial_frequencies, before.spatial_frequencies, atol=2e-3)


def test_slots_that_differ_by_30_db(drop, map_of, run):
    cell = drop(0)
    channel_map = ckmap.build_map(scaled(cell.slots(), [31.6] + [1] * 13))
    assert cell.accuracy_db(channel_map) < cell.accuracy_db(map_of(cell)) + 3
    test = cell.slots(training=False)
    reference = run(map_of(cell), test)[0]
    for factor in (1e-3, 1, 1e3):
        nmse, result = run(channel_map, scaled(test, factor))
        assert nmse < reference + 1
        assert not result.flags.any()


def test_slots_in_which_only_the_user_is_30_db_weaker(drop):
    cell = drop(0)
    recording = cell.slots(15)
    faded = np.array([0, 1 - 10**-1.5] * 7)[:, None, None] * recording.pilots[..., None] * recording.channels
    with_faded = cell.accuracy_db(ckmap.build_map(replace(recording, received=recording.received - faded)))
    assert with_faded < cell.accuracy_db(ckmap.build_map(recording.select(np.arange(0, 14, 2)))) + 1.5


@pytest.mark.parametrize(("builder", "estimator"), PAIRS)
def test_all_zero_slots(scene, run, builder, estimator):
    recording = scaled(scene.record(), [1, 0] * 7)
    channel_map = ckmap.build_map(recording, num_paths=3, method=builder)
    assert channel_map.cell(0) == ckmap.build_map(
        recording.select(np.arange(0, 14, 2)), num_paths=3, method=builder
    ).cell(0)
    nmse, result = run(channel_map, recording, method=estimator)
    assert nmse < -38
    assert not result.channels[1::2].any()
    assert result.flags.tolist() == [0, SlotFlag.NO_SIGNAL] * 7
    with pytest.warns(CkmapWarning, match="no paths"):
        assert ckmap.build_map(scaled(recording, 0), method=builder).cell(0).flags == CellFlag.NO_PATHS


def test_repeated_slots_are_not_taken_for_evidence(scene):
    recording = scene.record(3)
    cell = ckmap.build_map(recording.select(np.tile(np.arange(3), 10))).cell(0)
    assert cell == ckmap.build_map(recording).cell(0)
    assert len(cell.paths) <= 5


@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_dead_antenna_is_left_out_and_filled_in(drop, map_of, run, noise):
    def without_antenna(recording):
        received = recording.received.copy()
        received[..., 5] = (
            noise * np.random.default_rng(0).normal(size=(*received.shape[:2], 2)) @ [0.7, 0.7j]
        )
        return replace(recording, received=received)

    cell = drop(0)
    with pytest.warns(CkmapWarning, match="dead antenna"):
        channel_map = ckmap.build_map(without_antenna(cell.slots()))
    assert cell.accuracy_db(channel_map) < cell.accuracy_db(map_of(cell)) + 2.5
    test = cell.slots(10, training=False)
    nmse, result = run(channel_map, without_antenna(test))
    assert nmse < run(map_of(cell), test)[0] + 1.5
    assert (result.flags == SlotFlag.DEAD_ANTENNA).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("builder", "estimator"), PAIRS)
@pytest.mark.parametrize("jamming", [0, 10])
def test_no_noise_at_all(scene, run, builder, estimator, jamming):
    recording = scene.record(snr_db=np.inf, interferers=[(scene.jammer(jamming), None, [1, 0] * 7)])
    channel_map = ckmap.build_map(recording, method=builder)
    assert scene.accuracy_db(channel_map) < -55
    assert run(channel_map, scene.record(snr_db=np.inf, seed=1), method=estimator)[0] < -55


@pytest.mark.parametrize("seed", range(12))
def test_without_noise_no_path_is_split_into_copies_that_spoil_the_estimates(scene, run, seed):
    interferers = [(scene.jammer(10), None, [1, 0] * 7)]
    channel_map = ckmap.build_map(scene.record(snr_db=np.inf, seed=seed, interferers=interferers))
    assert run(channel_map, scene.record(snr_db=np.inf, seed=seed + 1))[0] < -65


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_strided_read_only_input_gives_the_same_estimate(scene, dtype):
    recording = scene.record(3, pilots=np.exp(1j * np.arange(192) ** 2))
    received, pilots = recording.received.astype(dtype), recording.pilots[0].astype(dtype)
    strided = np.asfortranarray(np.repeat(received, 2, axis=1))[:, ::2]
    strided.flags.writeable = False
    estimator = ckmap.ChannelEstimator(scene.true_map([(5e5 + 1, -4e6 - 1)]))
    plain = estimator.estimate(received, np.tile(pilots, (3, 1)), np.tile([5e5 + 1, -4e6 - 1], (3, 1)))
    other = estimator.estimate(strided, pilots[::-1].copy()[::-1], [5e5 + 1, -4e6 - 1, 1.5])
    assert plain.channels.dtype == other.channels.dtype == dtype
    np.testing.assert_array_equal(other.channels, plain.channels)
    np.testing.assert_array_equal(received, recording.received.astype(dtype))
    assert not other.flags.any()


def test_a_wide_band(scene, run):
    wide = scene.but(subcarriers=tuple(range(-1638, 1638)), array=ckmap.AntennaArray(2, 2, 2))
    channel_map = ckmap.build_map(wide.record(4, snr_db=0, interferers=[(wide.jammer(30), None, None)]))
    np.testing.assert_allclose(
        np.sort(channel_map.cell(0).paths.delays[:3]), [path[0] for path in scene.paths], atol=5e-10
    )
    assert run(channel_map, wide.record(2, snr_db=0, seed=1))[0] < -30
