"""A site of walls that reflect, in which paths change smoothly with the user's position."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ckmap.model import InputError, checks, limits
from ckmap.model.antenna_array import aperture_of
from ckmap.model.checks import FloatArray
from ckmap.simulation.channels import Channels, draw_interferers
from ckmap.simulation.rays import Rays, frequency_responses
from ckmap.simulation.scenario import DEFAULT_SCENARIO, Scenario, check_range, generator

_SPEED_OF_LIGHT = 299_792_458.0
_BASE_STATION = np.array([0.0, 0.0, 25.0])
_USER_HEIGHT = 1.5
_NEAR_EDGE = 30.0  # metres from the base station
_LARGEST_SIDE = 1000.0
_VISIBILITY = 14.0  # metres: about how far from its spot a wall is seen
_NEAREST_WALL, _FARTHEST_WALL = 15.0, 150.0  # metres from its spot
_WALL_HEIGHTS = (0.0, 35.0)
_FACETS, _FACET_SPREAD = 3, 2.0  # each gives a ray, and lies about this many metres from the wall's middle
_SHADOWING_DB = 4.0
_CROSS_POLAR_SHARE = 0.2
_WALL_STREAM, _USER_STREAM, _INTERFERER_STREAM = range(2000, 2003)


class Site:
    """A rectangle in front of the base station, which stands at the origin and faces along x.

    Each wall mirrors the users near one spot towards the base station, and fades with their distance from it.
    A user sees the scenario's `num_clusters` nearest spots' walls, and has no line of sight.

    Args:
        scenario: the array, the band and the interferers.
        size: metres along x and y.
        seed: which walls to draw.

    Attributes:
        corners: [(low, high), (x, y)] metres.
    """

    def __init__(
        self,
        scenario: Scenario = DEFAULT_SCENARIO,
        size: tuple[float, float] = (40.0, 40.0),
        seed: int | Sequence[int] = 0,
    ) -> None:
        checks.check_type(scenario, "scenario", Scenario)
        if (sides := checks.as_real_array(size, "size")).shape != (2,):
            raise InputError(f"size: expected metres along x and y, got shape {sides.shape}")
        for side in sides.tolist():
            check_range(side, "size", 1.0, _LARGEST_SIDE)
        self.scenario = scenario
        self.corners = np.array([_NEAR_EDGE, -sides[1] / 2]) + np.outer([0, 1], sides)

        rng, spread = generator(seed, _WALL_STREAM), sides + 2 * _VISIBILITY
        count = math.ceil(scenario.num_clusters * spread.prod() / (math.pi * _VISIBILITY**2))
        self._spots = self.corners[0] - _VISIBILITY + spread * rng.random((count, 2))
        self._facets, self._normals = _draw_walls(self._spots, rng)
        self._gains = 10 ** (rng.normal(0, _SHADOWING_DB, (count, _FACETS)) / 10)
        self._phases = rng.uniform(-np.pi, np.pi, (count, _FACETS, 2))

    def positions(self, count: int, seed: int | Sequence[int] = 0) -> FloatArray:
        """Return [slot, 2] metres, drawn uniformly over the site."""
        count = checks.positive_int(count, "count", limits.MAX_SLOTS)
        low, high = self.corners
        return np.asarray(generator(seed, _USER_STREAM).uniform(low, high, (count, 2)))

    def rays(self, positions: ArrayLike) -> Rays:
        """Return the rays of users at [slot, 2] positions, with a total power of one for each."""
        return self._trace(self._inside(positions))[0]

    def channels(self, positions: ArrayLike, seed: int | Sequence[int] = 0) -> Channels:
        """Return the clean channels of users at [slot, 2] positions. The seed draws the interferers."""
        points = self._inside(positions)
        scenario = replace(self.scenario, slots_per_cell=len(points))
        rays, phases = self._trace(points)
        user = frequency_responses(rays, phases, scenario.array, scenario.frequencies)
        interferers = draw_interferers(scenario, generator(seed, _INTERFERER_STREAM))
        return Channels(scenario, user, interferers, points, rays)

    def _inside(self, positions: ArrayLike) -> FloatArray:
        points = checks.as_positions(positions, "positions")
        if not len(points) or (points < self.corners[0]).any() or (points > self.corners[1]).any():
            low, high = map(tuple, self.corners.tolist())
            raise InputError(f"positions: expected one or more inside the site, from {low} to {high} m")
        return points

    def _trace(self, points: FloatArray) -> tuple[Rays, FloatArray]:
        """Return the rays, and the [slot, ray, field] phases that their lengths give them."""
        from scipy.spatial import KDTree

        distances, walls = KDTree(self._spots).query(points, self.scenario.num_clusters + 1)
        # A wall's power falls to zero just as the next one takes its place.
        tapers, walls = np.cos(np.pi / 2 * distances[:, :-1] / distances[:, -1:]) ** 2, walls[:, :-1]
        users = np.insert(points, 2, _USER_HEIGHT, axis=1)[:, None, None]
        # A wall that a user has passed is taken to lie as far ahead, so that no path beats the direct one.
        depths = np.abs(np.sum((users - self._facets[walls]) * self._normals[walls], axis=-1, keepdims=True))
        to_images = (users - 2 * depths * self._normals[walls] - _BASE_STATION).reshape(len(points), -1, 3)
        lengths = np.linalg.norm(to_images, axis=-1)
        directions = to_images / lengths[..., None]
        powers = (tapers[..., None] * self._gains[walls]).reshape(lengths.shape) / lengths**2
        # The timing advance takes off the direct distance.
        delays = (lengths - np.linalg.norm(users[:, 0] - _BASE_STATION, axis=-1)) / _SPEED_OF_LIGHT
        rays = Rays(
            delays,
            aperture_of(self.scenario.array).frequencies_of(directions),
            powers / powers.sum(axis=1, keepdims=True),
            np.full(lengths.shape, _CROSS_POLAR_SHARE),
            directions,
        )
        turns = lengths * self.scenario.carrier_frequency / _SPEED_OF_LIGHT
        return rays, self._phases[walls].reshape(*lengths.shape, 2) - 2 * np.pi * turns[..., None]


def _draw_walls(spots: FloatArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Return [wall, facet, 3] points, and the normals that mirror each spot to the base station."""
    reach = np.exp(rng.uniform(math.log(_NEAREST_WALL), math.log(_FARTHEST_WALL), (len(spots), 1)))
    middles = spots + reach * np.exp(2j * np.pi * rng.random((len(spots), 1))).view(float)
    middles[:, 0] = np.abs(middles[:, 0])  # in front of the array
    middles = np.column_stack([middles, rng.uniform(*_WALL_HEIGHTS, len(spots))])
    facets = middles[:, None] + rng.normal(0, _FACET_SPREAD, (len(spots), _FACETS, 3))
    users = np.insert(spots, 2, _USER_HEIGHT, axis=1)[:, None]
    return facets, _unit(_unit(users - facets) + _unit(_BASE_STATION - facets))


def _unit(vectors: FloatArray) -> FloatArray:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
