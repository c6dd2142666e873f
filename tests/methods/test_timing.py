"""Per-slot timing offsets."""

from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap import CellFlag, CkmapWarning, SlotFlag

OFFSETS = np.random.default_rng(0).uniform(-4e-7, 4e-7, 14)
OFFSETS -= OFFSETS.mean()


@pytest.mark.filterwarnings("error")
def test_the_builder_removes_offsets_and_keeps_their_mean(scene):
    channel_map = ckmap.build_map(scene.record(offsets=OFFSETS + 5e-8), synchronize=True)
    paths = channel_map.cell(0).paths
    assert len(paths) <= 5
    np.testing.assert_allclose(paths.delays[:3], [path[0] + 5e-8 for path in scene.paths], atol=2e-9)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_the_estimator_finds_each_offset(scene, run, polarizations):
    site = scene.but(array=ckmap.AntennaArray(4, 4, polarizations))
    comb = site.but(subcarriers=tuple(range(0, 192, 2)))
    options = {"synchronize": True, "output_subcarriers": range(192)}
    nmse, result = run(
        comb.true_map(), comb.record(offsets=OFFSETS), site.record(offsets=OFFSETS).channels, **options
    )
    np.testing.assert_allclose(result.timing_offsets, OFFSETS, atol=3e-9)
    assert nmse < -32
    assert not result.flags.any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("listed", [True, False])
@pytest.mark.parametrize("seed", [0, 3, 4])
def test_jitter_of_300_ns_costs_under_a_decibel(drop, run, seed, listed):
    cell = drop(seed)
    steady = run(ckmap.build_map(cell.slots(known_interferers=listed)), cell.slots(-5, training=False))[0]
    channel_map = ckmap.build_map(cell.slots(timing_jitter=3e-7, known_interferers=listed), synchronize=True)
    assert (
        run(channel_map, cell.slots(-5, training=False, timing_jitter=3e-7), synchronize=True)[0] < steady + 1
    )


def test_without_the_option_both_warn(drop, map_of, run):
    with pytest.warns(CkmapWarning, match="synchronize=True"):
        assert ckmap.build_map(drop(0).slots(timing_jitter=1.3e-7)).cell(0).flags == CellFlag.UNSYNCHRONIZED
    with pytest.warns(CkmapWarning, match="synchronize=True"):
        nmse, result = run(map_of(drop(0)), drop(0).slots(training=False, timing_jitter=3e-7))
    assert nmse < -15
    assert (result.flags & SlotFlag.UNSYNCHRONIZED).any()


def test_an_offset_that_cannot_be_estimated_is_flagged(scene, run):
    recording = scene.record(4, offsets=1e-7)
    received = recording.received.copy()
    received[1] -= (recording.pilots[..., None] * recording.channels)[1]
    received[2] = 0
    received[3] = scene.jammer(1).record(1).received[0]
    recording = replace(recording, received=received, positions=[(1, 1), (1, 1), (1, 1), (99, 1)])
    _, result = run(scene.true_map(), recording, synchronize=True)
    assert result.timing_offsets[0] == pytest.approx(1e-7, abs=2e-9)
    assert np.isnan(result.timing_offsets[1:]).all()
    assert (result.flags & SlotFlag.TIMING_UNRESOLVED > 0).tolist() == [False, True, True, True]

    with pytest.warns(CkmapWarning, match="could not be estimated"):
        cell = ckmap.build_map(
            ckmap.Recording.concatenate([scene.record(seed=1), recording.select([1])]), synchronize=True
        ).cell(0)
    assert cell.flags == CellFlag.TIMING_UNRESOLVED
