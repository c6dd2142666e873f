"""The drops follow the statistics of TR 38.901. Expected values are from its tables, at 6.5 GHz."""

import numpy as np
import pytest

from ckmap.simulation import tr38901
from ckmap.simulation.clusters import draw_clusters

DISTANCE = 300.0
# log10 of DS in seconds and of ASD, ASA, ZSD, ZSA in degrees
LOG_MEANS = np.array([-6.446, 1.407, 1.861, 0.270, 1.249])
LOG_STDS = np.array([0.39, 0.28, 0.11, 0.49, 0.16])


def drops(num_clusters, count=3000):
    return draw_clusters(np.tile([DISTANCE, 0.0], (count, 1)), num_clusters, 6.5e9, np.random.default_rng(1))


def ray_powers(clusters):
    return np.repeat(clusters.powers / 20, 20, axis=1)


def log_rms_spread(values, powers):
    values = values.reshape(powers.shape)
    mean = np.sum(powers * values, axis=1, keepdims=True)
    return np.log10(np.sum(powers * (values - mean) ** 2, axis=1)) / 2


def test_large_scale_parameters_have_the_tabulated_distribution():
    spreads = drops(10).spreads
    logs = np.log10(spreads * [1, *[180 / np.pi] * 4])
    np.testing.assert_allclose(np.median(logs, axis=0), LOG_MEANS, atol=0.03)
    quartiles = np.percentile(logs, [25, 75], axis=0)  # untouched by the caps on the angle spreads
    np.testing.assert_allclose((quartiles[1] - quartiles[0]) / 1.349, LOG_STDS, rtol=0.08)
    correlation = np.corrcoef(logs.T)
    np.testing.assert_allclose(correlation[0], [1, 0.4, 0.6, -0.5, 0], atol=0.05)
    np.testing.assert_allclose(correlation[1, 2:], [0.4, 0.5, -0.1], atol=0.05)
    assert np.degrees(spreads[:, 1:3].max()) == pytest.approx(104)


def test_version_19_2_has_its_own_tables():
    positions = np.tile([DISTANCE, 0.0], (3000, 1))
    spreads = draw_clusters(positions, 1, 6.5e9, np.random.default_rng(1), "19.2").spreads
    low, median, high = np.percentile(np.log10(spreads * [1, *[180 / np.pi] * 4]), [25, 50, 75], axis=0)
    np.testing.assert_allclose(median, [-6.579, 1.09, 1.837, 0.270, 1.213], atol=0.03)
    np.testing.assert_allclose((high - low) / 1.349, [0.39, 0.44, 0.146, 0.49, 0.17], rtol=0.08)


@pytest.mark.parametrize(("num_clusters", "tolerance"), [(20, 0.05), (10, 0.1)])
def test_delay_spread_of_the_rays(num_clusters, tolerance):
    clusters = drops(num_clusters)
    spreads = log_rms_spread(clusters.delays[..., None] + clusters.ray_delays, ray_powers(clusters))
    assert np.mean(spreads) == pytest.approx(LOG_MEANS[0], abs=tolerance)
    assert np.std(spreads) == pytest.approx(LOG_STDS[0], abs=0.05)


@pytest.mark.parametrize("num_clusters", [10, 20])
@pytest.mark.parametrize("angle", range(4), ids=["ASD", "ASA", "ZSD", "ZSA"])
def test_angle_spread_of_the_rays(num_clusters, angle):
    clusters = drops(num_clusters)
    spreads = log_rms_spread(
        np.degrees(clusters.angles[:, :, None, angle] + clusters.ray_offsets[..., angle]),
        ray_powers(clusters),
    )
    # The standard's scaling factors match the spread to about a quarter, not exactly.
    assert np.median(spreads) == pytest.approx(LOG_MEANS[1 + angle], abs=0.11)
    # Each drop follows its own drawn spread, widened by the spread within a cluster.
    within_cluster = [2, 15, 3 / 8 * 10 ** LOG_MEANS[3], 7][angle]
    drawn = np.log10(np.hypot(np.degrees(clusters.spreads[:, 1 + angle]), within_cluster))
    assert np.std(spreads - drawn) < 0.11


def test_clusters_centre_on_the_direct_line_and_the_zenith_offset():
    centres = np.degrees(np.median(drops(10).angles.reshape(-1, 4), axis=0))
    tilt = np.degrees(np.arctan(23.5 / DISTANCE))
    np.testing.assert_allclose(centres[[0, 1, 3]], [0, 180, 90 - tilt], atol=1.0)
    assert centres[2] == pytest.approx(90 + tilt - 2.28, abs=0.1)


def test_only_the_two_strongest_clusters_are_split():
    clusters = drops(10, count=5)
    for powers, delays in zip(clusters.powers, clusters.ray_delays, strict=True):
        assert set(np.flatnonzero(delays.any(axis=1))) == set(np.argsort(powers)[-2:])
        values, counts = np.unique(delays[np.argmax(powers)], return_counts=True)
        np.testing.assert_allclose(values, [0, 4.853e-9, 9.706e-9], rtol=1e-3)
        assert counts.tolist() == [10, 6, 4]


def test_rays_are_coupled_at_random_within_their_subclusters():
    clusters = drops(10, count=1)
    strongest = np.argmax(clusters.powers[0])
    offsets = np.degrees(clusters.ray_offsets[0, strongest])
    last_subcluster = clusters.ray_delays[0, strongest] > 9e-9
    np.testing.assert_allclose(np.sort(offsets[last_subcluster, 0]) / 2, [-1.1481, -0.8844, 0.8844, 1.1481])
    np.testing.assert_allclose(np.sort(offsets[:, 1]) / 15, np.sort(tr38901.RAY_OFFSETS))
    assert not np.allclose(offsets[:, 0] / 2, offsets[:, 1] / 15)


def test_clusters_25_db_below_the_strongest_are_removed():
    powers = drops(20, count=500).powers
    relative = powers / powers.max(axis=1, keepdims=True)
    assert np.any(relative == 0)
    assert relative[relative > 0].min() >= 10**-2.5
