"""Clusters and rays of independent links: steps 4 to 10 of TR 38.901, section 7.5."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.model.checks import FloatArray
from ckmap.simulation import tr38901

# The last axis of every array of angles.
AZIMUTH_AT_BASE, AZIMUTH_AT_USER, ZENITH_AT_BASE, ZENITH_AT_USER = range(4)


@dataclass(frozen=True)
class Clusters:
    """The state of some links. Fields that do not change along a walk may have a link axis of length one."""

    spreads: FloatArray  # [link, 5]: the drawn DS in seconds and ASD, ASA, ZSD, ZSA in radians
    travel_times: FloatArray  # [link, cluster] seconds from the user to the base station
    angles: FloatArray  # [link, cluster, 4]
    shadowing: FloatArray  # [link, cluster] power factor, zero for a cluster that step 6 removes
    handedness: FloatArray  # [link, cluster] +1 or -1, the X_n of procedure A
    ray_delays: FloatArray  # [link, cluster, ray] seconds after the cluster's delay
    ray_offsets: FloatArray  # [link, cluster, ray, 4] from the cluster's angles
    cross_polar_shares: FloatArray  # [link, cluster, ray] horizontal over vertical power, 1 / XPR
    phases: FloatArray  # [link, cluster, ray, 2] of the vertical and the horizontal field at the base station

    @property
    def delays(self) -> FloatArray:
        """``[link, cluster]`` seconds after the first cluster."""
        return np.asarray(self.travel_times - self.travel_times.min(axis=1, keepdims=True))

    @property
    def powers(self) -> FloatArray:
        """``[link, cluster]``, adding up to one per link."""
        return _cluster_powers(self.delays, self.spreads[:, :1], self.shadowing)


def draw_clusters(
    positions: FloatArray,
    num_clusters: int,
    carrier_frequency: float,
    rng: np.random.Generator,
    version: str = "16.1",
) -> Clusters:
    """One independent drop for each of ``positions`` ``[link, 2]``, with the base station at the origin."""
    shape = (len(positions), num_clusters)
    ray_shape = (*shape, tr38901.RAYS_PER_CLUSTER)
    distances = np.hypot(positions[:, 0], positions[:, 1])
    tables = tr38901.VERSIONS[version]
    log_means = tr38901.log_spread_means(carrier_frequency, distances, tables)
    spreads = _draw_spreads(log_means, tr38901.log_spread_stds(carrier_frequency, tables), rng)

    excess_delays = np.sort(rng.exponential(tr38901.DELAY_SCALING * spreads[:, :1], shape), axis=1)
    shadowing = 10 ** (-rng.normal(0, tr38901.CLUSTER_SHADOWING_DB, shape) / 10)
    powers = _cluster_powers(excess_delays, spreads[:, :1], shadowing)
    relative_powers = powers / powers.max(axis=1, keepdims=True)

    height = tr38901.BASE_STATION_HEIGHT - tr38901.USER_HEIGHT
    azimuths, zeniths = np.arctan2(positions[:, 1], positions[:, 0]), np.arctan2(distances, -height)
    zenith_offsets = tr38901.zenith_departure_offset(carrier_frequency, distances)
    centres = np.stack([azimuths, azimuths + np.pi, zeniths + zenith_offsets, np.pi - zeniths], axis=-1)

    is_split = np.argsort(np.argsort(-powers, axis=1), axis=1) < 2
    subclusters = is_split[..., None] * tr38901.SUBCLUSTER_OF_RAY
    cross_polar_db = rng.normal(tr38901.CROSS_POLAR_MEAN_DB, tr38901.CROSS_POLAR_STD_DB, ray_shape)
    return Clusters(
        spreads=spreads,
        travel_times=excess_delays + np.hypot(distances, height)[:, None] / tr38901.SPEED_OF_LIGHT,
        angles=centres[:, None] + _draw_angles(relative_powers, spreads[:, 1:], rng),
        shadowing=shadowing * (relative_powers >= tr38901.WEAKEST_CLUSTER),
        handedness=rng.choice([-1.0, 1.0], shape),
        ray_delays=tr38901.SUBCLUSTER_DELAYS[subclusters] * tr38901.cluster_delay_spread(carrier_frequency),
        ray_offsets=_draw_ray_offsets(subclusters, tables.cluster_asd_deg, log_means[:, 3], rng),
        cross_polar_shares=10 ** (-cross_polar_db / 10),
        phases=rng.uniform(-np.pi, np.pi, (*ray_shape, 2)),
    )


def unit_vectors(azimuths: FloatArray, zeniths: FloatArray) -> FloatArray:
    """Directions in Cartesian coordinates, ``[..., 3]``."""
    across = np.sin(zeniths)
    return np.stack([across * np.cos(azimuths), across * np.sin(azimuths), np.cos(zeniths)], axis=-1)


def _draw_spreads(log_means: FloatArray, log_stds: FloatArray, rng: np.random.Generator) -> FloatArray:
    correlated = rng.standard_normal(log_means.shape) @ np.linalg.cholesky(tr38901.LOG_SPREAD_CORRELATION).T
    spreads: FloatArray = np.minimum(10 ** (log_means + log_stds * correlated), tr38901.LARGEST_SPREADS)
    spreads[:, 1:] = np.radians(spreads[:, 1:])
    return spreads


def _cluster_powers(delays: FloatArray, delay_spreads: FloatArray, shadowing: FloatArray) -> FloatArray:
    powers = shadowing * np.exp(-delays * (1 - 1 / tr38901.DELAY_SCALING) / delay_spreads)
    return np.asarray(powers / powers.sum(axis=1, keepdims=True))


def _draw_angles(
    relative_powers: FloatArray, angle_spreads: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Step 7: weak clusters lie far out, on a Gaussian spectrum in azimuth and a Laplacian one in zenith."""
    azimuth_scaling, zenith_scaling = tr38901.angle_scaling(relative_powers.shape[1])
    attenuation = -np.log(relative_powers)
    azimuth, zenith = 2 / 1.4 * np.sqrt(attenuation) / azimuth_scaling, attenuation / zenith_scaling
    distances = np.stack([azimuth, azimuth, zenith, zenith], axis=-1)
    signs = rng.choice([-1.0, 1.0], distances.shape)
    return np.asarray(angle_spreads[:, None] * (signs * distances + rng.normal(0, 1 / 7, distances.shape)))


def _draw_ray_offsets(
    subclusters: NDArray[np.int64], asd_deg: float, log_zsd: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Step 8: each of the four angles takes the tabulated offsets in its own order, within a sub-cluster."""
    shuffled = np.argsort(subclusters[..., None] + rng.random((*subclusters.shape, 4)), axis=2)
    ranks = np.argsort(np.argsort(subclusters, axis=2, kind="stable"), axis=2)
    offsets = tr38901.RAY_OFFSETS[np.take_along_axis(shuffled, ranks[..., None], axis=2)]
    widths = (asd_deg, tr38901.CLUSTER_ASA_DEG, 3 / 8 * 10**log_zsd, tr38901.CLUSTER_ZSA_DEG)
    return np.asarray(offsets * np.radians(np.stack(np.broadcast_arrays(*widths), axis=-1))[:, None, None])
