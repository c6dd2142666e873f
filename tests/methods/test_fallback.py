"""The default estimator when the map is stale, wrong or absent."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import SlotFlag


@pytest.mark.parametrize(("sinr_db", "target_db"), [(-5, -12), (15, -28), (60, -65)])
def test_another_cells_map_is_flagged_and_does_no_harm(drop, map_of, run, sinr_db, target_db):
    nmse, result = run(map_of(drop(3)), drop(0).slots(sinr_db, training=False))
    assert nmse < target_db
    assert (result.flags & SlotFlag.MAP_MISMATCH).all()


@pytest.mark.parametrize("sinr_db", [-15, 0, 30, 60])
def test_a_right_map_raises_no_flag(drop, map_of, run, sinr_db):
    for cell in map(drop, (0, 3, 4, 5)):
        assert not run(map_of(cell), cell.slots(sinr_db, training=False))[1].flags.any()


@pytest.mark.parametrize(("sinr_db", "target_db"), [(-15, -4), (5, -20), (np.inf, -60)])
def test_far_from_the_map_it_estimates_without_it(drop, map_of, run, sinr_db, target_db):
    test = drop(0).slots(sinr_db, training=False)
    nmse, result = run(map_of(drop(3)), replace(test, positions=test.positions + 100))
    assert nmse < target_db
    assert (result.flags == SlotFlag.UNMAPPED).all()
    if np.isfinite(sinr_db):
        ratio = result.error_variance.mean() / np.mean(np.abs(result.channels - test.channels) ** 2)
        assert abs(10 * np.log10(ratio)) < 3


@pytest.mark.parametrize(
    ("position", "cause"), [((3.0, 1.0), SlotFlag.MAP_MISMATCH), ((1.0, 3.0), SlotFlag.UNMAPPED)]
)
def test_uses_the_neighbour_that_the_slot_supports(drop, map_of, run, position, cause):
    right, wrong = map_of(drop(0)), map_of(drop(3))
    settings = {
        name: getattr(right, name)
        for name in ("cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths")
    }
    site = ckmap.ChannelMap.from_cells({(0, 0): right.cell(0), (1, 0): wrong.cell(0)}, **settings)
    test = drop(0).slots(training=False)
    nmse, result = run(site, replace(test, positions=np.tile(position, (test.num_slots, 1))))
    assert (result.flags == cause | SlotFlag.NEIGHBOUR_CELL).all()
    assert nmse == pytest.approx(run(right, test)[0], abs=0.5)


def test_ignores_a_neighbour_that_the_slot_does_not_support(drop, map_of, run):
    test = drop(0).slots(training=False)
    assert (
        run(map_of(drop(3)), replace(test, positions=test.positions + 2))[1].flags == SlotFlag.UNMAPPED
    ).all()


def test_a_cell_without_paths_serves_a_user_who_turns_up(scene, run):
    with pytest.warns(ckmap.CkmapWarning, match="no paths"):
        empty = ckmap.build_map(scene.but(paths=((0, 0, 0, 0),)).record())
    recording = scene.record(3)
    nmse, result = run(empty, recording)
    assert nmse < -30
    assert (result.flags == SlotFlag.MAP_MISMATCH).all()
    nmse, result = run(empty, recording, method="mmse-irc")
    assert nmse == 0
    assert (result.flags == SlotFlag.MAP_MISMATCH).all()
    assert result.error_variance.mean() > 0.5 * np.mean(np.abs(recording.channels) ** 2)


def test_a_weak_new_path_outside_the_window_is_picked_up(scene, run):
    grown = scene.but(paths=(*scene.paths, (12e-6, 0.3, 0.2, 1e-3)))
    nmse, result = run(scene.true_map(), grown.record(4, snr_db=40))
    assert nmse < -45  # least squares has -40, and the map's paths alone -30
    assert not result.flags.any()
