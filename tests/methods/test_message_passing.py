"""Algorithm 1."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap.kernels.loader import core

ACTIVE = [1, 0] * 7


def build(recording, method="message-passing", **options):
    return ckmap.build_map(recording, method=method, **options)


@pytest.mark.parametrize("start", ["greedy", "random"])
def test_recovers_known_paths_under_interference(scene, start):
    recording = scene.record(interferers=[(scene.jammer(3), None, ACTIVE)])
    paths = (
        build(recording, num_paths=3 if start == "greedy" else 10, interferer_paths=4, start=start)
        .cell(0)
        .paths
    )
    delay, u, v, _ = scene.paths[0]
    assert paths.delays[0] == pytest.approx(delay, abs=5e-9)
    assert paths.spatial_frequencies[0] == pytest.approx([u, v], abs=0.02)
    if start == "greedy":
        np.testing.assert_allclose(np.sort(paths.delays), [path[0] for path in scene.paths], atol=2e-9)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e5])
def test_em_learns_noise_powers_and_activity_at_any_scale(scene, scale):
    silent = (scene.jammer(0), None, None)
    recording = scene.record(snr_db=7, interferers=[(scene.jammer(3), None, ACTIVE), silent])
    cell = build(
        replace(recording, received=recording.received * scale), num_paths=3, interferer_paths=2
    ).cell(0)
    assert cell.noise_variance == pytest.approx(10**-0.7 * scale**2, rel=0.02)
    assert cell.paths.powers.sum() == pytest.approx(
        np.mean(np.abs(recording.channels) ** 2) * scale**2, rel=0.02
    )
    np.testing.assert_allclose(cell.interferer_activity, [0.5, 0], atol=0.01)
    assert cell.converged
    assert 1 < cell.iterations < 40


def test_reports_that_it_ran_out_of_iterations(drop):
    cell = build(drop(0).slots(), start="random", iterations=3, num_paths=10).cell(0)
    assert (cell.iterations, cell.converged) == (3, False)


def test_sparsity_follows_the_papers_schedule(scene):
    recording = scene.record(slots=8, interferers=[(scene.jammer(3), None, [1, 0, 0, 0] * 2)])
    band = core.Axis(recording.subcarriers)
    cell = core.MessagePassing(
        recording.received, recording.pilots, recording.interferer_pilots, band, (8, 4, 1), 3, 2
    )
    cell.start_greedily()
    assert cell.sparsity() == 1
    cell.learn_sparsity(first_iteration=True)
    assert cell.sparsity() == 0.5
    cell.denoise_interferers()
    cell.learn_sparsity(first_iteration=False)
    assert cell.sparsity() == pytest.approx(0.25)


def test_cancelling_beats_ignoring_the_interference(drop):
    cell = drop(3)
    recording = cell.slots(-5)
    cancelled, ignored = (
        cell.accuracy_db(build(recording, method)) for method in ("message-passing", "ici-unaware")
    )
    assert cancelled < -27
    assert cancelled < ignored - 6


def test_without_listed_interferers_it_is_the_unaware_method(scene):
    recording = scene.record(interferers=[(scene.jammer(1), None, ACTIVE)])
    unlisted = build(replace(recording, interferer_pilots=None), num_paths=5)
    assert unlisted.cell(0) == build(recording, "ici-unaware", num_paths=5).cell(0)


def test_informative_priors_hold_paths_that_one_noisy_slot_would_lose(scene):
    recording = scene.record(slots=1, snr_db=-25)
    flat, informed = (
        scene.accuracy_db(build(recording, num_paths=4, prior=prior)) for prior in (None, scene.true_map())
    )
    assert informed < -15
    assert informed < flat - 5
