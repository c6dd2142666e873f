"""Simulated grids hold what their truth says."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ckmap.model import AntennaArray
from ckmap.simulation import Link, Scenario, User, dmrs_pilots, simulate_grid, sounding_pilots

SMALL = Scenario(AntennaArray(2, 2), range(48), slots_per_cell=4)
SOUNDING = sounding_pilots(4)


def disturbance(grid):
    sent = grid.recording.pilots + grid.data
    return grid.recording.received - np.sum(sent[..., None] * grid.recording.channels, axis=1)


def channels(user, times, scenario=SMALL):
    pilots = np.ones((user.ports, len(times), len(scenario.subcarriers)))
    return simulate_grid(pilots, [user], scenario, symbol_times=times).recording.channels


def test_users_keep_to_their_allocations_and_powers():
    pilots = [dmrs_pilots(4, [0, 1], range(4), blocks=[0, 1]), dmrs_pilots(4, 2, range(4), blocks=[1, 2])]
    grid = simulate_grid(np.concatenate(pilots, axis=1), [User(2), User(power_db=-20)], SMALL, Link(math.inf))
    assert np.abs(disturbance(grid)).max() < 1e-5
    np.testing.assert_allclose([grid.powers[:, :2].mean(), grid.powers[:, 2].mean()], [1, 0.01], rtol=1e-4)
    assert np.flatnonzero(grid.data[0, 2, 0]).tolist() == list(range(12, 36))
    assert np.flatnonzero(grid.data[0, 2, 2]).tolist() == list(range(24, 36, 2))  # the comb that is free
    positions = grid.recording.positions
    assert np.array_equal(positions[:, 0], positions[:, 1]) and np.all(positions[:, 0] != positions[:, 2])


def test_offsets_turn_the_channel_over_time_and_frequency():
    times = np.array([0, 1e-4, 3e-3])
    turns = 250 * times[:, None] - 4e-7 * SMALL.frequencies
    expected = channels(User(), times) * np.exp(2j * np.pi * turns)[..., None]
    np.testing.assert_allclose(
        channels(User(frequency_offset=250, timing_offset=4e-7), times), expected, atol=1e-4
    )


def test_a_moving_user_reaches_the_next_slots_channel():
    short = replace(SMALL, cell_size=0.08)  # slots 2 cm apart: half a wavelength
    now, later = np.moveaxis(channels(User(speed=20), [0, 1e-3], short)[:, 0], 1, 0)
    assert np.linalg.norm(later[:-1] - now[1:]) < 0.01 * np.linalg.norm(now[1:] - now[:-1])


def test_the_doppler_shift_is_the_channels_mean_rotation():
    wide = Scenario(AntennaArray(8, 2), range(0, 2000, 20), cell_size=20, num_interferers=0)
    grid = simulate_grid(np.ones((1, 2, 100)), [User(speed=30)], wide)
    first, second = np.moveaxis(grid.recording.channels[:, 0], 1, 0)
    measured = np.angle(np.vdot(first, second)) / (2 * np.pi * grid.recording.symbol_times[1])
    assert abs(measured) > 100
    assert grid.doppler_shifts.mean() == pytest.approx(measured, abs=30)  # the largest shift is 650 Hz


def test_jitter_is_in_the_channels_and_in_the_truth():
    steady, jittery = (simulate_grid(SOUNDING, None, SMALL, Link(timing_jitter=t)) for t in (0, 1e-6))
    ramps = np.exp(-2j * np.pi * jittery.timing_offsets * SMALL.frequencies)[:, None, None, :, None]
    assert np.ptp(jittery.timing_offsets) > 1e-7
    np.testing.assert_allclose(jittery.recording.channels, steady.recording.channels * ramps, atol=1e-4)


def test_each_block_has_its_stated_covariance():
    grid = simulate_grid(np.ones((1, 200, 48)), None, SMALL, Link(-3, 20), interferer_blocks=2, seed=1)
    samples = disturbance(grid).reshape(4, 200, 4, 12, 4)
    measured = np.einsum("tkbnm,tkbnl->tbml", samples, samples.conj()) / 2400
    errors, sizes = (np.linalg.norm(q, axis=(2, 3)) for q in (measured - grid.block_covariance, measured))
    assert np.all(errors < 0.08 * sizes)
    assert set(grid.active.sum(axis=2).ravel()) == {0, 2}
    np.testing.assert_array_equal(sizes > 3 * grid.noise_variance, grid.active.any(axis=1))
    levels = np.mean(np.abs(samples) ** 2, axis=(1, 2, 3, 4))
    assert 10 * np.log10(levels.mean()) == pytest.approx(3, abs=0.1)
    np.testing.assert_allclose(grid.sinr_db[:, 0], 10 * np.log10(grid.powers[:, 0] / levels), atol=0.2)


def test_the_listed_symbols_explain_the_interference():
    grid = simulate_grid(np.ones((1, 8, 48)), None, SMALL, Link(0, math.inf), interferer_blocks=3)
    listed, left = grid.recording.interferer_pilots.transpose(0, 3, 2, 1), disturbance(grid).swapaxes(1, 2)
    assert np.abs(left).max() > 1
    np.testing.assert_allclose(listed @ (np.linalg.pinv(listed, 1e-4) @ left), left, atol=1e-3)


def test_an_absent_user_and_no_interferers():
    grid = simulate_grid(SOUNDING, [User(power_db=-math.inf)], replace(SMALL, num_interferers=0), data=False)
    assert not grid.recording.channels.any() and not grid.data.any() and np.all(grid.sinr_db == -np.inf)
    assert np.mean(np.abs(grid.recording.received) ** 2) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("pilots", {"pilots": sounding_pilots(5)}),
        ("pilots", {"pilots": dmrs_pilots(4, 0, range(3))}),
        ("pilots", {"pilots": SOUNDING * np.nan}),
        ("pilots", {"pilots": SOUNDING[:0]}),
        ("users", {"users": [User(2)]}),
        ("users", {"users": User()}),
        ("symbol_times", {"symbol_times": [np.inf]}),
        ("interferer_blocks", {"interferer_blocks": 5}),
    ],
)
def test_a_bad_argument_is_named(name, arguments):
    with pytest.raises(ValueError, match=f"^{name}"):
        simulate_grid(**{"pilots": SOUNDING, "scenario": SMALL} | arguments)
