"""The site of walls: its geometry, and how its paths change with the position."""

import numpy as np
import pytest

import ckmap
from ckmap.simulation import Scenario, Site

SCENARIO = Scenario(ckmap.AntennaArray(4, 2), range(24), num_interferers=1)
BASE_STATION = np.array([0, 0, 25])


def profiles(site, positions):
    """Each place's correlation over frequency, columns and rows, which does not depend on the rays' order."""
    rays = site.rays(positions)
    phases = 2 * np.pi * 1e6 * rays.delays + rays.spatial_frequencies.sum(axis=-1)
    return np.sum(rays.powers * np.exp(1j * phases * np.arange(1, 4)[:, None, None]), axis=-1).T


def test_paths_change_smoothly_even_where_walls_come_and_go():
    site = Site(SCENARIO, (60, 20), seed=1)
    walk = profiles(site, np.c_[np.arange(30, 90, 0.01), np.zeros(6000)])
    assert np.abs(np.diff(walk, axis=0)).max() < 0.01
    assert np.abs(walk - walk[0]).max() > 0.5


def test_each_ray_comes_from_a_mirror_image_of_the_user():
    site = Site(Scenario(num_clusters=1), seed=2)
    positions = np.array([[50, 0], [50.03, 0.04]])
    rays = site.rays(positions)
    direct = np.linalg.norm(np.c_[positions, [1.5, 1.5]] - BASE_STATION, axis=1, keepdims=True)
    y, z = np.moveaxis(rays.spatial_frequencies / [-np.pi, np.pi], -1, 0)
    images = np.stack([np.sqrt(1 - y**2 - z**2), y, z]) * (direct + 299_792_458 * rays.delays)
    np.testing.assert_allclose(np.linalg.norm(images[:, 1] - images[:, 0], axis=0), 0.05, rtol=1e-6)


@pytest.mark.parametrize("size", [(1, 1), (40, 28), (1000, 3)])
def test_channels_are_seeded_causal_and_of_unit_power(size):
    site = Site(SCENARIO, size, seed=3)
    channels = site.channels(site.positions(60))
    assert channels.rays.delays.min() >= 0
    np.testing.assert_allclose(channels.rays.powers.sum(axis=1), 1)
    assert np.mean(np.abs(channels.user) ** 2) == pytest.approx(1, abs=0.35)
    again = Site(SCENARIO, size, seed=3).channels(channels.positions[:2], seed=1)
    np.testing.assert_array_equal(again.user, channels.user[:2])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Site(size=(0, 10)), "size"),
        (lambda: Site(size=40), "size"),
        (lambda: Site().rays([0, 0]), "inside the site"),
        (lambda: Site().positions(0), "count"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ckmap.InputError, match=cause):
        call()
