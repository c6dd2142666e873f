"""Maps from surveys in which some or all slots have no position."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap.construction import clustering
from ckmap.construction.plan import BuildPlan
from ckmap.construction.settings import BuildSettings
from ckmap.model.grid import CLUSTER_ROW

ARRAY, SPACING, BAND = ckmap.AntennaArray(4, 2), 30e3, 48


def channels_at(places, rng):
    """Each place has two paths, at delays and beams that no other place has."""
    places = np.asarray(places)[..., None]
    taps, u = 1 + 2 * (places // 4) + np.array([0.1, 8.3]), np.pi / 2 * (places % 4) + np.array([0.1, 1.4])
    gains = np.exp(2j * np.pi * rng.random(taps.shape)) * [0.8, 0.6]
    band = np.exp(-2j * np.pi * taps[..., None] * np.arange(BAND) / BAND)
    panel = np.exp(-1j * u[..., None] * np.repeat(np.arange(4), 2))
    return np.einsum("...l,...ln,...lm->...nm", gains, band, panel)


def survey(places, seed=0, placed=False):
    rng = np.random.default_rng(seed)
    channels = channels_at(places, rng)
    pilots = np.exp(2j * np.pi * rng.random(channels.shape[:2]))
    received = pilots[..., None] * channels + 0.2 * rng.normal(size=(*channels.shape, 2)) @ [1, 1j]
    positions = np.where(np.reshape(placed, (-1, 1)), np.c_[places, places] * 10.0 + 1, np.nan)
    return ckmap.Recording(
        received, pilots, positions, array=ARRAY, subcarrier_spacing=SPACING, channels=channels
    )


def nmse_db(channel_map, test):
    found = ckmap.ChannelEstimator(channel_map).estimate(test.received, test.pilots).channels
    return 10 * np.log10(np.sum(np.abs(found - test.channels) ** 2) / np.sum(np.abs(test.channels) ** 2))


def slots_of(channel_map):
    return [channel_map.cell(row).num_slots for row in range(len(channel_map))]


def clusters_of(recording, threads=1):
    return [visits for _, visits in BuildPlan(recording, 2.0, BuildSettings()).learned(threads).cells()]


PLACES = np.tile(np.arange(6), 10)


def test_none_and_nan_both_mean_unknown():
    given = survey([0, 1])
    settings = {"array": ARRAY, "subcarrier_spacing": SPACING}
    assert np.isnan(ckmap.Recording(given.received, given.pilots, None, **settings).positions).all()
    partly = ckmap.Recording(given.received, given.pilots, [[1, np.nan, 0], [1, 2, np.nan]], **settings)
    np.testing.assert_array_equal(partly.positions, [[np.nan, np.nan], [1, 2]])
    grid = ckmap.Recording.from_grid(given.received[:, None], np.ones((3, 1, BAND)), None, **settings)
    assert grid.positions.shape == (2, 3, 2)


def test_clusters_are_the_places_and_serve_as_well():
    assert [visits.tolist() for visits in clusters_of(survey(PLACES))] == [
        list(range(place, 60, 6)) for place in range(6)
    ]
    clustered, placed = (ckmap.build_map(survey(PLACES, placed=placed)) for placed in (False, True))
    assert clustered.cell_indices.tolist() == [[number, CLUSTER_ROW] for number in range(6)]
    test = survey(PLACES[:18], seed=1)
    assert nmse_db(clustered, test) < min(nmse_db(placed, test) + 0.5, -28)


def test_a_partly_placed_survey_uses_every_slot():
    channel_map = ckmap.build_map(survey(PLACES, placed=PLACES < 2))
    assert slots_of(channel_map) == [10] * 6
    test = survey(np.arange(6), seed=1)
    found = ckmap.ChannelEstimator(channel_map).estimate(test.received, test.pilots)
    np.testing.assert_allclose(found.positions[:2], [[1, 1], [11, 11]], atol=0.5)
    assert np.isnan(found.positions[2:]).all()
    assert not found.flags.any()


def test_each_port_of_a_grid_is_placed_or_clustered_on_its_own():
    rng = np.random.default_rng(0)
    channels = channels_at(np.tile([0, 5], (10, 1)), rng)
    pilots = np.zeros((3, 1, BAND))  # the last port is never scheduled
    pilots[0, :, ::2] = pilots[1, :, 1::2] = 1
    received = np.einsum("psn,tpnm->tsnm", pilots[:2], channels) + 0.05 * rng.normal(size=(10, 1, BAND, 8))
    positions = np.tile([[1, 1], [np.nan] * 2, [np.nan] * 2], (10, 1, 1))
    channel_map = ckmap.build_map(
        ckmap.Recording.from_grid(received, pilots, positions, array=ARRAY, subcarrier_spacing=SPACING)
    )
    assert channel_map.cell_indices.tolist() == [[0, 0], [0, CLUSTER_ROW]]
    assert slots_of(channel_map) == [10, 10]
    assert nmse_db(channel_map, survey([0, 5], seed=1)) < -25


def test_an_update_refreshes_like_clusters_and_adds_others(toy_site):
    channel_map = ckmap.build_map(survey(np.tile([0, 1, 2], 10)))
    before = toy_site.cells(channel_map)
    channel_map.update(survey([1] * 3 + [7] * 8, seed=1))
    assert slots_of(channel_map) == [10, 13, 10, 8]
    assert channel_map.cell(0) == before[0, CLUSTER_ROW]


@pytest.mark.parametrize("places", [np.tile(np.arange(12), 10), np.zeros(120, int)], ids=["varied", "alike"])
def test_a_survey_too_large_to_hold_is_divided_first(monkeypatch, places):
    monkeypatch.setattr(clustering, "_HELD_VISITS", 50)
    held, signatures_of = [], clustering.Clustering._signatures_of
    monkeypatch.setattr(
        clustering.Clustering, "_signatures_of", lambda self, v: held.append(len(v)) or signatures_of(self, v)
    )
    clusters = clusters_of(survey(places))
    assert max(held) <= 50
    assert sorted(np.concatenate(clusters)) == list(range(120))
    assert all(len(set(places[visits])) == 1 for visits in clusters)
    assert len(clusters) < 20


def test_the_map_depends_neither_on_threads_nor_on_scale(toy_site, monkeypatch):
    monkeypatch.setattr("ckmap.construction.sample._BLOCK_SAMPLES", 7 * BAND * 8)
    recording = survey(PLACES[:30])
    with ThreadPoolExecutor(3) as pool:
        maps = ckmap.build_map(recording), ckmap.build_map(recording, threads=2, executor=pool)
    assert toy_site.cells(maps[0]) == toy_site.cells(maps[1])
    tiny = clusters_of(replace(recording, received=recording.received * 2.0**-200))
    assert [list(visits) for visits in tiny] == [list(visits) for visits in clusters_of(recording)]


def test_merged_maps_keep_the_clusters_of_both():
    first, second = (ckmap.build_map(survey([place] * count)) for place, count in ((0, 3), (5, 4)))
    assert slots_of(first.merged(second)) == [3, 4]


def test_accuracy_is_that_of_the_best_cell_and_geometry_is_refused():
    channel_map, test = ckmap.build_map(survey(np.tile(np.arange(10), 10))), survey([9, 2, 4], 1, placed=True)
    placed = ckmap.build_map(survey(np.tile(np.arange(10), 10), placed=True))
    expected = placed.accuracy_db(test.channels, test.positions)
    assert channel_map.accuracy_db(test.channels) == pytest.approx(expected, abs=1)
    assert channel_map.accuracy_db(test.channels, test.positions) == channel_map.accuracy_db(test.channels)
    assert placed.accuracy_db(test.channels, [[np.nan] * 2, [21, 21], [41, 41]]) == pytest.approx(expected)
    for call in (channel_map.paths_at, channel_map.cell_at, channel_map.outlook):
        with pytest.raises(ckmap.UnmappedPositionError, match="learned without positions"):
            call((1, 1))
