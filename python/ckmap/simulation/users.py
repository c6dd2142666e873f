"""The channels of users who move, and whose clocks are off, while a grid is received."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ckmap.model import InputError, limits
from ckmap.model.checks import FloatArray, positive_int
from ckmap.simulation.channels import walk_site
from ckmap.simulation.clusters import AZIMUTH_AT_USER, ZENITH_AT_USER, unit_vectors
from ckmap.simulation.rays import frequency_responses, rays_of
from ckmap.simulation.settings import LARGEST_RATIO_DB, Scenario, check_range
from ckmap.simulation.tr38901 import SPEED_OF_LIGHT


@dataclass(frozen=True)
class User:
    """One transmitter on a grid.

    Attributes:
        ports: Its antennas, half a wavelength apart, each of which sends one port of the pilots.
        speed: Metres per second, along its line through the cell.
        frequency_offset: Hertz. Its channel turns by exp(2j pi frequency_offset t).
        timing_offset: Seconds by which it is late.
        power_db: The mean power of its channel over the slots; ``-math.inf`` for a user who is absent.
    """

    ports: int = 1
    speed: float = 0.0
    frequency_offset: float = 0.0
    timing_offset: float = 0.0
    power_db: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "ports", positive_int(self.ports, "ports", limits.MAX_PORTS))
        check_range(self.speed, "speed", 0.0, 1e3)
        check_range(self.frequency_offset, "frequency_offset", -1e6, 1e6)
        check_range(self.timing_offset, "timing_offset", -1e-3, 1e-3)
        if self.power_db != -math.inf:
            check_range(self.power_db, "power_db", -LARGEST_RATIO_DB, LARGEST_RATIO_DB)


class Ports(NamedTuple):
    """What is true of some ports. Every array starts with the axes ``[slot, port]``."""

    channels: NDArray[np.complex64]  # [slot, port, symbol, subcarrier, antenna]
    positions: FloatArray
    timing_offsets: FloatArray
    frequency_offsets: FloatArray
    doppler_shifts: FloatArray


def draw_ports(
    user: User, scenario: Scenario, times: FloatArray, timing_jitter: float, rng: np.random.Generator
) -> Ports:
    """A user in a drop of its own. Each slot finds it at the next place on its line, at time zero."""
    if scenario.parked and user.speed:
        raise InputError(f"speed: expected 0 for a parked user, got {user.speed:g}")
    clusters, positions, heading = next(walk_site(scenario, 1, rng))
    slots = len(positions)
    offsets = user.timing_offset + timing_jitter * rng.uniform(-1, 1, slots)
    rays = rays_of(clusters, scenario.array)
    rays = replace(rays, delays=rays.delays + offsets[:, None])
    angles = clusters.angles[:, :, None] + clusters.ray_offsets
    directions = unit_vectors(angles[..., AZIMUTH_AT_USER], angles[..., ZENITH_AT_USER]).reshape(slots, -1, 3)
    ahead = directions @ [np.cos(heading), np.sin(heading), 0]
    aside = directions @ [-np.sin(heading), np.cos(heading), 0]
    dopplers = ahead * (user.speed * scenario.carrier_frequency / SPEED_OF_LIGHT)

    shape = (slots, user.ports, len(times), len(scenario.subcarriers), scenario.array.num_antennas)
    channels = np.empty(shape, np.complex64)
    for port, symbol in np.ndindex(user.ports, len(times)):
        turns = (dopplers + user.frequency_offset) * times[symbol] + aside * port / 2
        phases = clusters.phases.reshape(slots, -1, 2) + 2 * np.pi * turns[..., None]
        channels[:, port, symbol] = frequency_responses(rays, phases, scenario.array, scenario.frequencies)
    channels *= math.sqrt(10 ** (user.power_db / 10) / np.mean(np.abs(channels) ** 2, dtype=np.float64))

    mean_dopplers = np.average(dopplers, axis=1, weights=rays.powers)
    per_slot = positions, offsets, np.full(slots, float(user.frequency_offset)), mean_dopplers
    return Ports(channels, *(np.repeat(values[:, None], user.ports, axis=1) for values in per_slot))
