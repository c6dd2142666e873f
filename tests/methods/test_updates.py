"""Updates that remember."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ckmap
from ckmap import CellFlag, CkmapWarning

OTHER_PATHS = ((0.3e-6, -2.0, 1.1, 0.5), (0.8e-6, 0.1, -1.5, 0.3), (1.5e-6, 1.2, 0.2, 0.2))


def in_steps(recording, steps, channel_map=None, **options):
    for slots in np.array_split(np.arange(recording.num_slots), steps):
        part = recording.select(slots)
        channel_map = ckmap.build_map(part, **options) if channel_map is None else channel_map.update(part)
    return channel_map


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("steps", "loss_db"), [(2, 1.5), (14, 4)])
def test_slots_in_steps_do_nearly_as_well_as_all_at_once(drop, map_of, steps, loss_db):
    losses = []
    for place in (drop(0), drop(1), drop(2), drop(3)):
        stepwise, whole = in_steps(place.slots(), steps), map_of(place)
        accuracy, cell = place.accuracy_db(stepwise), stepwise.cell(0)
        losses.append(accuracy - place.accuracy_db(whole))
        assert cell.num_slots == 14
        assert cell.paths.powers.sum() == pytest.approx(whole.cell(0).paths.powers.sum(), rel=0.02)
        assert cell.expected_accuracy_db == pytest.approx(accuracy, abs=7)
    assert np.mean(losses) < loss_db


def test_a_weak_slot_does_no_harm_even_after_a_trip_through_a_file(drop, map_of, tmp_path):
    map_of(drop(0)).save(tmp_path / "site.h5")
    updated = ckmap.load_map(tmp_path / "site.h5").update(drop(0).slots(-15).select([0]))
    assert drop(0).accuracy_db(updated) < drop(0).accuracy_db(map_of(drop(0))) + 0.3


@pytest.mark.parametrize("method", ["auto", "message-passing", "omp"])
@pytest.mark.parametrize("level", [0, 1, 1e4])
def test_a_slot_of_zeros_or_noise_leaves_a_cell_as_it_was(scene, method, level):
    channel_map = ckmap.build_map(scene.record(4), num_paths=4, method=method)
    before, nobody = channel_map.cell(0), scene.but(paths=((0, 0, 0, 0),)).record(2, snr_db=0, seed=3)
    assert channel_map.update(replace(nobody, received=level * nobody.received)).cell(0) == before


def test_the_map_follows_a_change_and_says_so(scene):
    new = scene.but(paths=OTHER_PATHS)
    with pytest.warns(CkmapWarning, match="changed"):
        channel_map = in_steps(new.record(seed=1), 7, ckmap.build_map(scene.record()))
    cell = channel_map.cell(0)
    assert new.accuracy_db(channel_map) < -45 and scene.accuracy_db(channel_map) > -1
    assert (cell.flags, cell.num_slots) == (CellFlag.CHANGED, 12)


def test_one_slot_from_elsewhere_is_set_aside(scene):
    channel_map = ckmap.build_map(scene.record())
    paths = channel_map.cell(0).paths
    with pytest.warns(CkmapWarning, match="contradicted"):
        assert channel_map.update(scene.but(paths=OTHER_PATHS).record(1, seed=1)).cell(0).paths == paths
    assert channel_map.update(scene.record(1, seed=2)).cell(0).flags == 0


@pytest.mark.filterwarnings("ignore:.*ambiguity")
@pytest.mark.parametrize("subcarriers", [range(1, 192, 2), range(0, 192, 8), range(500, 524), range(600)])
def test_an_update_on_another_band_keeps_the_paths_and_the_pilot_pattern(scene, run, subcarriers):
    late = scene.but(paths=tuple((delay + 5e-6, *rest) for delay, *rest in scene.paths))
    channel_map = ckmap.build_map(late.record())
    channel_map.update(late.but(subcarriers=tuple(subcarriers)).record(3, seed=1))
    assert late.accuracy_db(channel_map) < -45
    assert run(channel_map, late.record(2, seed=2))[0] < -35


@pytest.mark.filterwarnings("error")
def test_an_update_keeps_synchronizing(scene):
    offsets = np.random.default_rng(0).uniform(-3e-7, 3e-7, 12)
    recording = scene.record(12, offsets=offsets)
    channel_map = in_steps(recording, 4, synchronize=True)
    assert channel_map.accuracy_db(recording.channels, recording.positions) < -45


def test_paths_and_memory_stay_bounded_over_many_updates(scene):
    small = scene.but(array=ckmap.AntennaArray(4, 2), subcarriers=tuple(range(48)))
    channel_map = in_steps(small.record(300), 150)
    cell = channel_map.cell(0)
    assert small.accuracy_db(channel_map) < -42
    assert len(cell.paths) <= 15 and cell.memory.count <= 100 + 1e-9
    assert len(cell.memory.gains) == len(cell.paths) * (len(cell.paths) + 1) // 2


def test_a_version_1_file_is_updated_without_losing_its_paths(scene, tmp_path):
    channel_map = ckmap.load_map(Path(__file__).parents[1] / "io" / "map_version_1.h5")
    old = channel_map.cell(0).paths
    rows = np.column_stack([old.delays, old.spatial_frequencies, old.powers])
    site = scene.but(paths=tuple(map(tuple, rows)), array=channel_map.array)
    channel_map.update(site.record(1, snr_db=-5, position=(-1.0, 1.0))).save(tmp_path / "site.h5")
    cell = ckmap.load_map(tmp_path / "site.h5").cell(0)
    assert cell.num_slots == 15 and cell.memory is not None
    np.testing.assert_allclose(cell.paths.delays[:2], old.delays, atol=3e-9)
