"""The constants of 3GPP TR 38.901 for an outdoor user in an urban macro cell without line of sight."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SPEED_OF_LIGHT = 299_792_458.0
BASE_STATION_HEIGHT = 25.0
USER_HEIGHT = 1.5

# Table 7.5-6. "Departure" is the base station's end of the link, as in the standard's downlink.
DELAY_SCALING = 2.3
CLUSTER_SHADOWING_DB = 3.0
CLUSTER_ASA_DEG, CLUSTER_ZSA_DEG = 15.0, 7.0
CROSS_POLAR_MEAN_DB, CROSS_POLAR_STD_DB = 7.0, 3.0
WEAKEST_CLUSTER = 10**-2.5


class Version(NamedTuple):
    """What differs between versions of Table 7.5-6. Each spread has a constant and a slope in log10 GHz."""

    log_means: tuple[tuple[float, float], ...]  # ZSD's is in Table 7.5-7, and the same in all
    log_stds: tuple[tuple[float, float], ...]
    cluster_asd_deg: float


# Spreads are ordered DS, ASD, ASA, ZSD, ZSA. Shadow fading is left out: channels are scaled to a set SINR.
VERSIONS = {
    "16.1": Version(
        ((-6.28, -0.204), (1.5, -0.1144), (2.08, -0.27), (1.512, -0.3236)),
        ((0.39, 0), (0.28, 0), (0.11, 0), (0.49, 0), (0.16, 0)),
        2.0,
    ),
    "19.2": Version(
        ((-6.47, -0.134), (1.09, 0), (2.04, -0.25), (1.445, -0.2856)),
        ((0.39, 0), (0.44, 0), (0.17, -0.03), (0.49, 0), (0.17, 0)),
        1.8,
    ),
}
LOG_SPREAD_CORRELATION = np.array(
    [
        [1.0, 0.4, 0.6, -0.5, 0.0],
        [0.4, 1.0, 0.4, 0.5, -0.1],
        [0.6, 0.4, 1.0, 0.0, 0.0],
        [-0.5, 0.5, 0.0, 1.0, 0.0],
        [0.0, -0.1, 0.0, 0.0, 1.0],
    ]
)
LARGEST_SPREADS = np.array([np.inf, 104.0, 104.0, 52.0, 52.0])

# Table 7.5-3: the rays' offsets from their cluster's angle, for a spread of one.
RAY_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
RAYS_PER_CLUSTER = len(RAY_OFFSETS)

# Table 7.5-5: each ray's sub-cluster in the two strongest clusters, and the sub-clusters' delays.
SUBCLUSTER_OF_RAY = np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)
SUBCLUSTER_DELAYS = np.array([0.0, 1.28, 2.56])

# Tables 7.5-2 and 7.5-4: angle scaling factors by number of clusters.
_AZIMUTH_SCALING = {
    4: 0.779, 5: 0.860, 8: 1.018, 10: 1.090, 11: 1.123, 12: 1.146,
    14: 1.190, 15: 1.211, 16: 1.226, 19: 1.273, 20: 1.289, 25: 1.358,
}  # fmt: skip
_ZENITH_SCALING = {8: 0.889, 10: 0.957, 11: 1.031, 12: 1.104, 15: 1.1088, 19: 1.184, 20: 1.178, 25: 1.282}


def angle_scaling(num_clusters: int) -> tuple[float, float]:
    """The azimuth and zenith scaling factors, interpolated within the tables and held beyond their ends."""
    azimuth, zenith = (
        float(np.interp(num_clusters, list(table), list(table.values())))
        for table in (_AZIMUTH_SCALING, _ZENITH_SCALING)
    )
    return azimuth, zenith


def _log_gigahertz(carrier_frequency: float) -> float:
    # The tables hold their 6 GHz values at lower carriers.
    return float(np.log10(max(carrier_frequency / 1e9, 6.0)))


def log_spread_means(
    carrier_frequency: float, distances: NDArray[np.float64], version: Version
) -> NDArray[np.float64]:
    """Means of log10 of DS (s) and of ASD, ASA, ZSD, ZSA (degrees), ``[link, 5]``: Tables 7.5-6 and 7.5-7."""
    f = _log_gigahertz(carrier_frequency)
    zenith_departure = np.maximum(-0.5, 0.9 - 2.1 * distances / 1000)
    ds, asd, asa, zsa = (constant + slope * f for constant, slope in version.log_means)
    return np.stack(np.broadcast_arrays(ds, asd, asa, zenith_departure, zsa), axis=-1)


def log_spread_stds(carrier_frequency: float, version: Version) -> NDArray[np.float64]:
    """The standard deviations that go with ``log_spread_means``."""
    return np.array(
        [constant + slope * _log_gigahertz(carrier_frequency) for constant, slope in version.log_stds]
    )


def zenith_departure_offset(carrier_frequency: float, distances: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far the clusters' mean zenith at the base station lies from the direct line, in radians."""
    f = _log_gigahertz(carrier_frequency)
    exponent = (0.208 * f - 0.782) * np.log10(np.maximum(25.0, distances)) + 2.03 - 0.13 * f
    return np.asarray(np.radians(7.66 * f - 5.96 - 10**exponent))


def cluster_delay_spread(carrier_frequency: float) -> float:
    """The delay spread within a cluster, in seconds."""
    return max(0.25, 6.5622 - 3.4084 * _log_gigahertz(carrier_frequency)) * 1e-9
