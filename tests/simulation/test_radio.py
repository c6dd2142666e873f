"""A radio's impairments reach the signal and the truth alike."""

from dataclasses import replace

import numpy as np
import pytest

from ckmap.cli.main import main
from ckmap.io import load_recording
from ckmap.model import AntennaArray, InputError
from ckmap.simulation import Link, Radio, Scenario, User, draw_channels, receive, simulate, simulate_grid

SCENARIO = Scenario(AntennaArray(3, 2), range(96), slots_per_cell=6, num_interferers=2)
ORDER = [1, 0, 2, 5, 3, 4]
RADIO = Radio(180, 2, 15e-9, 1.5, weak_antennas=[4], antenna_order=ORDER)


def one_symbol(link, scenario=SCENARIO):
    reception = receive(draw_channels(scenario), link)
    return reception.recording, reception.disturbance_covariance.mean(axis=0)


def grid(link, scenario=SCENARIO):
    reception = simulate_grid(np.ones((1, 2, 96)), None, scenario, link)
    return reception.recording, reception.block_covariance.mean(axis=(0, 1))


@pytest.mark.parametrize("draw", [one_symbol, grid])
def test_the_user_and_the_interferers_pass_through_the_response(draw):
    (ideal, _), (real, _) = (draw(Link(inr_db=np.inf, radio=radio)) for radio in (Radio(), RADIO))
    for name in ("received", "channels"):
        expected = getattr(ideal, name)[..., ORDER] * RADIO.response(SCENARIO)
        np.testing.assert_allclose(getattr(real, name), expected, atol=1e-5)


@pytest.mark.parametrize("draw", [one_symbol, grid])
def test_a_noisy_chain_shows_in_the_signal_and_in_the_covariance(draw):
    link = Link(inr_db=-np.inf, radio=replace(RADIO, noisy_antennas=[2]))
    recording, covariance = draw(link)
    noise = recording.received - draw(replace(link, sinr_db=np.inf))[0].received
    np.testing.assert_allclose(covariance, np.diag([1, 1, 1000, 1, 1, 1]))
    np.testing.assert_allclose(np.mean(np.abs(noise.reshape(-1, 6)) ** 2, 0), np.diag(covariance), rtol=0.15)


def test_the_response_fills_its_bounds():
    scenario = Scenario(AntennaArray(16, 16), range(200), slots_per_cell=1)
    chains = Radio(20, 1, 15e-9).response(scenario)
    delays = np.angle(chains[100] / chains[0]) / (2 * np.pi * 3e6)
    for values, bound in (np.angle(chains[0], True), 20), (20 * np.log10(abs(chains)), 1), (delays, 15e-9):
        assert -1.001 < values.min() / bound < -0.9 < 0.9 < values.max() / bound < 1.001
    ripple = Radio(ripple_db=2).response(scenario)
    assert (ripple == ripple[:, :1]).all()
    assert 1 < np.abs(20 * np.log10(abs(ripple))).max() <= 2
    weak = Radio(weak_antennas=[1]).response(SCENARIO)
    np.testing.assert_allclose(weak[5], [1, 10**-0.75, 1, 1, 1, 1], rtol=1e-6)


def test_a_restart_changes_the_phases_alone():
    change = replace(RADIO, restarts=1).response(SCENARIO) / RADIO.response(SCENARIO)
    np.testing.assert_allclose(change, np.broadcast_to(np.exp(1j * np.angle(change[0])), (96, 6)), atol=1e-5)
    assert abs(change[0].mean()) < 0.8


@pytest.mark.parametrize("draw", [one_symbol, grid])
def test_a_parked_user_repeats_its_channel_up_to_a_phase(draw):
    recording, _ = draw(Link(), replace(SCENARIO, parked=True))
    turns = (recording.channels / recording.channels[0]).reshape(6, -1)
    np.testing.assert_allclose(turns, np.exp(1j * np.angle(turns[:, :1])) + 0 * turns, atol=1e-3)
    assert abs(turns.mean()) < 0.9
    assert not np.ptp(recording.positions, axis=0).any()


def test_options_reach_the_radio(tmp_path):
    options = (
        "--cells 1 --columns 3 --rows 2 --subcarriers 96 --slots-per-cell 6 --interferers 2 --parked "
        "--chain-phase 180 --chain-gain-db 2 --chain-delay 15e-9 --ripple-db 1.5 --weak-antennas 4 "
        "--noisy-antennas 0 1 --antenna-order 1 0 2 5 3 4 --restarts 2 --radio-seed 3"
    )
    assert main(["simulate", "-o", str(tmp_path / "site.npz"), *options.split()]) == 0
    radio = replace(RADIO, noisy_antennas=[0, 1], restarts=2, seed=3)
    expected = simulate(replace(SCENARIO, parked=True), Link(radio=radio))
    np.testing.assert_array_equal(load_recording(tmp_path / "site.npz").received, expected.received)


@pytest.mark.parametrize(
    "setting",
    [
        {"phase_degrees": 200},
        {"gain_db": np.nan},
        {"delay": 15},
        {"weak_antennas": [6]},
        {"noisy_antennas": [-1]},
        {"antenna_order": [0, 0, 1, 2, 3, 4]},
        {"restarts": 0.5},
    ],
)
def test_a_wrong_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        simulate(SCENARIO, Link(radio=Radio(**setting)))


def test_a_parked_user_has_no_speed():
    with pytest.raises(InputError, match="parked"):
        simulate_grid(np.ones((1, 1, 96)), [User(speed=3)], replace(SCENARIO, parked=True))
