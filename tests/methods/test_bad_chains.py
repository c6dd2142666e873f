"""Chains that are noisy or weak, with the radio taken as it is."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import CellFlag, SlotFlag


def with_noise(recording, levels_db, seed):
    """Adds noise of these powers to some antennas."""
    received = recording.received.copy()
    noise = np.random.default_rng(seed).normal(size=(*received.shape[:2], len(levels_db), 2)) @ [1, 1j]
    received[..., list(levels_db)] += noise * np.sqrt(10 ** (np.array(list(levels_db.values())) / 10) / 2)
    return replace(recording, received=received)


def honesty_db(nmse, result, recording):
    return 10 * np.log10(result.error_variance.mean() / np.mean(np.abs(recording.channels) ** 2)) - nmse


@pytest.mark.parametrize(
    ("sinr_db", "levels_db"), [(20, {13: 30}), (0, {1: 30, 13: 20, 20: 5, 30: 25})], ids=["one", "four"]
)
def test_noisy_chains_cost_only_themselves(drop, run, sinr_db, levels_db):
    cell = drop(0)
    survey, test = cell.slots(), cell.slots(sinr_db, training=False)
    clean = ckmap.build_map(survey, num_paths=30)
    noisy = ckmap.build_map(with_noise(survey, levels_db, 0), num_paths=30)
    assert cell.accuracy_db(noisy) < cell.accuracy_db(clean) + 3
    assert not noisy.cell(0).flags
    nmse, result = run(noisy, with_noise(test, levels_db, 1))
    assert nmse < run(clean, test)[0] + 1.5
    assert abs(honesty_db(nmse, result, test)) < 3
    assert not result.flags.any()


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_a_small_array_fills_in_a_drowned_chain_from_its_map(scene, run, antennas):
    small = scene.but(array=ckmap.AntennaArray(antennas, 1))
    test = small.record(40, 10, seed=1)
    nmse, result = run(small.true_map(), with_noise(test, {0: 30}, 0))
    loss = 10 * np.log10(antennas / (antennas - 1))
    assert nmse < run(small.true_map(), test)[0] + loss + 1
    assert abs(honesty_db(nmse, result, test)) < 3


def test_a_map_says_that_its_survey_could_not_see_a_chain(scene):
    paths = np.random.default_rng(0).uniform([0, -2, 0, 0.02], [1e-6, 2, 0, 0.1], (16, 4))
    dense = scene.but(paths=tuple(map(tuple, paths)), array=ckmap.AntennaArray(3, 1))
    channel_map = ckmap.build_map(with_noise(dense.record(), {0: 30}, 0))
    assert channel_map.cell(0).expected_accuracy_db > dense.accuracy_db(channel_map) > -20


@pytest.mark.parametrize("snr_db", [-5, 5, 8])
def test_a_weak_chain_is_not_called_dead(scene, run, snr_db):
    def weakened(recording):
        lost = (1 - 10 ** (-15 / 20)) * (np.arange(32) % 16 == 5) * recording.channels
        received = recording.received - recording.pilots[..., None] * lost
        return replace(recording, received=received, channels=recording.channels - lost)

    channel_map = ckmap.build_map(weakened(scene.record(14, snr_db)), num_paths=8)
    assert not channel_map.cell(0).flags & CellFlag.DEAD_ANTENNA
    _, result = run(scene.true_map(), weakened(scene.record(30, snr_db, seed=1)))
    assert not (result.flags & SlotFlag.DEAD_ANTENNA).any()
