"""Mixing clean channels into what the base station receives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ckmap.model import Recording, limits
from ckmap.model.checks import FloatArray, check_type, positive_int
from ckmap.simulation.channels import Channels, draw_site
from ckmap.simulation.pilots import draw_pilots
from ckmap.simulation.rays import Rays
from ckmap.simulation.settings import (
    DEFAULT_LINK,
    DEFAULT_SCENARIO,
    Link,
    Scenario,
    generator,
    split_disturbance,
)

_RECEPTION_STREAM = 3


@dataclass(frozen=True)
class Reception:
    """A recording, and the truth behind it.

    Attributes:
        recording: Its ``channels`` are the user's true channels, with timing and the radio's response.
        rays: The user's true rays, timing offsets included.
        active: ``[slot, interferer]``, whether the interferer transmitted.
        timing_offsets: ``[slot]`` seconds.
        noise_variance: Per entry of ``recording.received``, on a chain that is not noisy.
        disturbance_covariance: ``[slot, antenna, antenna]``, E[d d^H] over the band for the interference plus
            noise d in ``recording.received``, given the slot's interferer channels.
    """

    recording: Recording
    rays: Rays
    active: NDArray[np.bool_]
    timing_offsets: FloatArray
    noise_variance: float
    disturbance_covariance: NDArray[np.complex128]


def receive(channels: Channels, link: Link = DEFAULT_LINK, seed: int | Sequence[int] = 0) -> Reception:
    """Send pilots through ``channels``. One seed gives the same pilots, activity and noise at every SINR."""
    return _receive(channels, link, generator(seed, _RECEPTION_STREAM))


def simulate(
    scenario: Scenario = DEFAULT_SCENARIO,
    link: Link = DEFAULT_LINK,
    *,
    num_cells: int = 1,
    seed: int | Sequence[int] = 0,
) -> Recording:
    """A recording of a user who walks through ``num_cells`` adjacent cells, with the true ``channels``."""
    check_type(scenario, "scenario", Scenario)
    slots = positive_int(num_cells, "num_cells") * scenario.num_slots
    limits.check_signal_size(slots, len(scenario.subcarriers), scenario.array.num_antennas, "num_cells")
    rng = generator(seed, _RECEPTION_STREAM)
    site = draw_site(scenario, num_cells, seed)
    return Recording.concatenate([_receive(cell, link, rng).recording for cell in site])


def _receive(channels: Channels, link: Link, rng: np.random.Generator) -> Reception:
    check_type(channels, "channels", Channels)
    check_type(link, "link", Link)
    scenario = channels.scenario
    slots, interferers, subcarriers, antennas = channels.interferers.shape
    noise = rng.standard_normal((slots, subcarriers, 2 * antennas), np.float32).view(np.complex64)
    active = (rng.random((slots, interferers)) < link.activity) & (link.inr_db > -math.inf)
    offsets = np.multiply(rng.uniform(-1, 1, slots), link.timing_jitter)
    pilots = draw_pilots(link.pilots, (slots, 1 + interferers, subcarriers), rng)

    # The interferers that happen to be active share the set power, so the SINR holds in every call.
    noise_variance, interference_power = split_disturbance(link, bool(active.any()))
    amplitude = math.sqrt(interference_power * slots / max(np.count_nonzero(active), 1))
    heard = link.radio.apply(channels.interferers, scenario)
    interference = heard * (amplitude * active).astype(np.float32)[..., None, None]

    delay = np.exp(-2j * np.pi * np.outer(offsets, scenario.frequencies)).astype(np.complex64)
    user = link.radio.apply(channels.user, scenario) * delay[..., None]
    levels = link.radio.noise_levels(scenario)
    noise *= np.sqrt(levels).astype(np.float32)
    received = pilots[:, 0, :, None] * user + math.sqrt(noise_variance / 2) * noise
    received += np.sum(pilots[:, 1:, :, None] * interference, axis=1)

    snapshots = interference.reshape(slots, interferers * subcarriers, antennas).astype(np.complex128)
    covariance = snapshots.swapaxes(1, 2) @ snapshots.conj() / subcarriers + noise_variance * np.diag(levels)
    recording = Recording(
        received,
        pilots[:, 0],
        channels.positions,
        pilots[:, 1:] if link.known_interferers and interferers else None,
        array=scenario.array,
        subcarrier_spacing=scenario.subcarrier_spacing,
        subcarriers=np.asarray(scenario.subcarriers),
        channels=user,
    )
    rays = replace(channels.rays, delays=channels.rays.delays + offsets[:, None])
    return Reception(recording, rays, active, offsets, noise_variance, covariance)
