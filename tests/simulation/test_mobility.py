"""Procedure A against the standard's rotation matrices and against plain geometry."""

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import j0

from ckmap.simulation.clusters import draw_clusters, unit_vectors
from ckmap.simulation.mobility import walk

C, CARRIER = 299_792_458.0, 6.5e9


def drop(num_clusters=10, seed=0):
    return draw_clusters(np.array([[200.0, 80.0]]), num_clusters, CARRIER, np.random.default_rng(seed))


def turn(axis, angle):
    return Rotation.from_euler(axis, angle).as_matrix()


def test_departure_angles_follow_the_rotation_of_the_standard():
    start, step = drop(), np.array([0.3, -0.4, 0.0])
    moved = walk(start, step[None, :2], CARRIER)
    for n, (aod, aoa, zod, zoa) in enumerate(start.angles[0]):
        mirror = np.diag([1, start.handedness[0, n], 1])
        rotation = turn("z", aod + np.pi) @ turn("y", np.pi / 2 - zod) @ mirror
        seen = rotation @ turn("y", np.pi / 2 - zoa) @ turn("z", -aoa) @ step
        phi_hat = [-np.sin(aod), np.cos(aod), 0]
        theta_hat = [np.cos(zod) * np.cos(aod), np.cos(zod) * np.sin(aod), -np.sin(zod)]
        length = C * start.travel_times[0, n]
        expected = [seen @ phi_hat / (length * np.sin(zod)), seen @ theta_hat / length]
        np.testing.assert_allclose(moved.angles[0, n, [0, 2]] - [aod, zod], expected, atol=1e-12)


def test_each_cluster_stays_a_fixed_point_to_the_user():
    start = drop()
    steps = np.array([[3.0, 4.0], [0.0, 0.0], [-1.0, 2.0]])

    def sources(state):
        return C * state.travel_times[..., None] * unit_vectors(state.angles[..., 1], state.angles[..., 3])

    offsets = np.pad(np.cumsum(steps, axis=0), [(0, 0), (0, 1)])[:, None]
    assert np.abs(sources(walk(start, steps, CARRIER)) + offsets - sources(start)).max() < 0.05


def test_fading_decorrelates_over_half_a_wavelength():
    distances = C / CARRIER * np.array([0.1, 0.38, 0.6])
    correlations = []
    for seed in range(150):
        start, heading = drop(20, seed), seed
        steps = np.diff(distances, prepend=0)[:, None] * [np.cos(heading), np.sin(heading)]
        turned = np.exp(1j * (walk(start, steps, CARRIER).phases - start.phases)[..., 0])
        correlations.append(turned.mean(axis=2) @ start.powers[0])
    # Averaged over headings, nearly horizontal rays give Clarke's correlation.
    np.testing.assert_allclose(
        np.mean(correlations, axis=0), j0(2 * np.pi * CARRIER / C * distances), atol=0.12
    )
