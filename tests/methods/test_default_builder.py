"""The default builder."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import CellFlag, CkmapWarning


def test_keeps_only_the_supported_paths(scene):
    recording = scene.record()
    cell = ckmap.build_map(recording).cell(0)
    assert len(cell.paths) <= 5
    found = np.column_stack([cell.paths.delays * 1e6, cell.paths.spatial_frequencies])[:3]
    np.testing.assert_allclose(found, np.array(scene.paths)[:, :3] * [1e6, 1, 1], atol=5e-3)
    assert cell.paths.powers.sum() == pytest.approx(np.mean(np.abs(recording.channels) ** 2), rel=0.01)
    assert cell.noise_variance == pytest.approx(0.1, rel=0.03)
    assert (cell.flags, cell.converged) == (0, True)


@pytest.mark.parametrize("limit", [1, 2, 7])
def test_num_paths_is_an_upper_limit(drop, limit):
    assert len(ckmap.build_map(drop(0).slots(), num_paths=limit).cell(0).paths) == limit


def test_strong_listed_interference_costs_next_to_nothing(drop):
    cells = [drop(seed) for seed in (0, 3, 4)]
    noise_only = 10 * np.log10(1 + 10**2.5) - 20
    jammed = [cell.accuracy_db(ckmap.build_map(cell.slots(-20, 25))) for cell in cells]
    quiet = [cell.accuracy_db(ckmap.build_map(cell.slots(noise_only, -np.inf))) for cell in cells]
    assert np.mean(jammed) < min(np.mean(quiet) + 1.5, -28)


def test_whitens_interferers_that_are_not_listed(drop):
    def accuracy(cell, listed, method="auto"):
        recording = cell.slots(-10, 20)
        recording = replace(recording, interferer_pilots=recording.interferer_pilots[:, :listed])
        return cell.accuracy_db(ckmap.build_map(recording, method=method))

    none, some, every = (
        np.mean([accuracy(drop(seed), listed) for seed in (1, 2, 3)]) for listed in (0, 2, 4)
    )
    assert every < some < none < accuracy(drop(3), 4, "ici-unaware") - 4


def test_tells_active_from_silent_interferers(scene):
    interferers = [
        (scene.jammer(10), None, [1, 0] * 7),
        (scene.jammer(0), None, None),
        (scene.jammer(1), 0, None),
    ]
    channel_map = ckmap.build_map(scene.record(interferers=interferers))
    np.testing.assert_allclose(channel_map.cell(0).interferer_activity, [0.5, 0, 0], atol=1e-6)
    assert scene.accuracy_db(channel_map) < -42


@pytest.mark.parametrize("shift", [-0.4e-6, 5e-6, 20e-6])
def test_finds_the_delay_window(scene, shift):
    moved = scene.but(paths=tuple((delay + shift, *rest) for delay, *rest in scene.paths))
    cell = ckmap.build_map(moved.record()).cell(0)
    np.testing.assert_allclose(cell.paths.delays[:3], [path[0] for path in moved.paths], atol=2e-9)
    first, last = cell.delay_window
    assert shift - 2e-6 < first < moved.paths[0][0] < moved.paths[-1][0] < last < shift + 4e-6


def test_finds_a_faint_late_cluster(scene):
    faint = scene.but(paths=(*scene.paths, (9e-6, 0.3, 0.2, 1e-4)))
    delays = ckmap.build_map(faint.record()).cell(0).paths.delays
    assert np.abs(delays - 9e-6).min() < 4e-8


@pytest.mark.parametrize("slots", [1, 14, 60])
@pytest.mark.parametrize("jamming", [0, 10])
def test_a_cell_without_a_user_gets_no_paths_and_says_so(scene, slots, jamming):
    nobody = scene.but(paths=((0, 0, 0, 0),))
    recording = nobody.record(slots, seed=slots, interferers=[(scene.jammer(jamming), None, None)])
    for listed in (recording.interferer_pilots, None):
        with pytest.warns(CkmapWarning, match="no paths"):
            cell = ckmap.build_map(replace(recording, interferer_pilots=listed)).cell(0)
        assert (len(cell.paths), cell.flags) == (0, CellFlag.NO_PATHS)


def test_accuracy_grows_from_one_slot_to_a_thousand(scene):
    small = scene.but(array=ckmap.AntennaArray(4, 2), subcarriers=tuple(range(48)))
    one, some, many = (
        small.accuracy_db(ckmap.build_map(small.record(slots, seed=1))) for slots in (1, 30, 1000)
    )
    assert one < -20
    assert many < some - 8 < one - 16


@pytest.mark.parametrize(("sinr_db", "listed"), [(-15, True), (0, True), (30, True), (-5, False)])
def test_the_quality_figure_predicts_accuracy_on_unseen_slots(drop, sinr_db, listed):
    errors = []
    for cell in (drop(0), drop(3), drop(4)):
        channel_map = ckmap.build_map(cell.slots(sinr_db, known_interferers=listed))
        errors.append(channel_map.cell(0).expected_accuracy_db - cell.accuracy_db(channel_map))
    assert -3 < np.mean(errors) < 4.5  # it errs on the modest side
    assert np.abs(errors).max() < 7


def test_a_draft_from_some_of_the_slots_serves_to_null_an_unlisted_interferer_in_all(scene):
    wide = scene.but(subcarriers=tuple(range(3276)), array=ckmap.AntennaArray(8, 8))
    jammed = wide.record(12, snr_db=0, interferers=[(wide.jammer(100), None, None)])
    channel_map = ckmap.build_map(replace(jammed, interferer_pilots=None))
    assert channel_map.cell(0).num_slots == 12
    assert wide.accuracy_db(channel_map) < wide.accuracy_db(ckmap.build_map(wide.record(12, snr_db=0))) + 3


def test_even_one_slot_gets_a_quality_figure(drop):
    channel_map = ckmap.build_map(drop(0).slots().select([0]))
    assert channel_map.cell(0).expected_accuracy_db == pytest.approx(drop(0).accuracy_db(channel_map), abs=5)


def test_the_quality_figure_sees_too_few_paths(drop):
    channel_map = ckmap.build_map(drop(0).slots(10), num_paths=5)
    assert channel_map.cell(0).expected_accuracy_db == pytest.approx(
        drop(0).accuracy_db(channel_map), abs=1.5
    )


@pytest.mark.parametrize("method", ["auto", "message-passing"])
def test_update_follows_a_cluster_that_dies_and_one_that_appears(scene, method):
    def cluster(delay, u, v, power):
        return tuple((delay + 2e-8 * k, u + 0.15 * k, v - 0.1 * k, power / 3) for k in (-1, 0, 1))

    stays = cluster(0.5e-6, -1.3, 0.5, 0.3)
    old = scene.but(paths=cluster(0.1e-6, 0.7, -0.4, 0.7) + stays)
    new = scene.but(paths=stays + cluster(2e-6, 2.4, 1.0, 0.5))
    elsewhere = old.record(seed=1, position=(9.0, 1.0))
    channel_map = ckmap.build_map(
        ckmap.Recording.concatenate([old.record(), elsewhere]), num_paths=16, method=method
    )
    untouched = channel_map.cell_at((9, 1))
    estimator = ckmap.ChannelEstimator(channel_map)
    test = new.record(slots=3, seed=5)
    assert ckmap.SlotFlag.MAP_MISMATCH in estimator.estimate(test.received, test.pilots, test.positions).flags

    channel_map.update(new.record(seed=2))
    paths = channel_map.paths_at((1, 1))
    assert new.accuracy_db(channel_map) < -30
    assert paths.powers[paths.delays < 0.25e-6].sum() < 0.01 * paths.powers.sum()
    assert channel_map.cell_at((9, 1)) == untouched
    assert not estimator.estimate(test.received, test.pilots, test.positions).flags.any()
