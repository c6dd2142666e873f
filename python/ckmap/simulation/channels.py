"""The clean channels of a user who walks through cells, and of the interferers heard meanwhile."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import InputError
from ckmap.model.checks import FloatArray, check_type, positive_int
from ckmap.model.recording import as_slot_indices
from ckmap.simulation.clusters import Clusters, draw_clusters
from ckmap.simulation.mobility import last_state, walk
from ckmap.simulation.rays import Rays, frequency_responses, rays_of
from ckmap.simulation.settings import DEFAULT_SCENARIO, Scenario, generator

SECTOR_HALF_WIDTH = math.radians(60)
USER_DISTANCES = (100.0, 500.0)
INTERFERER_DISTANCES = (250.0, 750.0)
_USER_STREAM, _INTERFERER_STREAM, _SPLIT_STREAM = range(3)


@dataclass(frozen=True)
class Channels:
    """The clean channels of one cell.

    Attributes:
        scenario: What they were drawn for.
        user: ``[slot, subcarrier, antenna]``, of unit mean power over the cell.
        interferers: ``[slot, interferer, subcarrier, antenna]``, each of unit mean power.
        positions: ``[slot, 2]`` metres from the base station, whose array faces along x.
        rays: The rays that add up to ``user``.
    """

    scenario: Scenario
    user: NDArray[np.complex64]
    interferers: NDArray[np.complex64]
    positions: FloatArray
    rays: Rays

    def select(self, slots: ArrayLike | slice) -> "Channels":
        """Some of the slots, by index, mask or slice."""
        rows = as_slot_indices(slots, len(self.user))
        if not len(rows):
            raise InputError("slots: expected at least one, got none")
        return Channels(
            self.scenario,
            self.user[rows],
            self.interferers[rows],
            self.positions[rows],
            self.rays.select(rows),
        )

    def split(self, share: float = 0.7, seed: int | Sequence[int] = 0) -> tuple["Channels", "Channels"]:
        """A random ``share`` of the slots to build a map from, and the others to test it on."""
        total = len(self.user)
        if not 0 < share < 1 or not 0 < round(share * total) < total:
            raise InputError(
                f"share: expected one that leaves some of {total} slots on each side, got {share}"
            )
        first, second = np.split(generator(seed, _SPLIT_STREAM).permutation(total), [round(share * total)])
        return self.select(np.sort(first)), self.select(np.sort(second))


def draw_channels(scenario: Scenario = DEFAULT_SCENARIO, seed: int | Sequence[int] = 0) -> Channels:
    """The channels of one cell. Each seed is an independent drop."""
    return next(draw_site(scenario, 1, seed))


def draw_site(scenario: Scenario, num_cells: int, seed: int | Sequence[int] = 0) -> Iterator[Channels]:
    """The channels of a block of adjacent cells, one cell at a time, from a single consistent drop."""
    check_type(scenario, "scenario", Scenario)
    num_cells = positive_int(num_cells, "num_cells")
    interferer_rng = generator(seed, _INTERFERER_STREAM)
    for walked, positions, _ in walk_site(scenario, num_cells, generator(seed, _USER_STREAM)):
        rays, user = _synthesize(walked, scenario)
        power = float(np.mean(np.abs(user) ** 2, dtype=np.float64))
        interferers = draw_interferers(scenario, interferer_rng)
        rays = replace(rays, powers=rays.powers / power)
        yield Channels(scenario, user / math.sqrt(power), interferers, positions, rays)


def walk_site(
    scenario: Scenario, num_cells: int, rng: np.random.Generator
) -> Iterator[tuple[Clusters, FloatArray, float]]:
    """For each cell of one drop: its slots' clusters, their positions, and the user's heading in radians."""
    position = _draw_positions(1, USER_DISTANCES, rng)
    state = _draw_clusters(position, scenario, rng)
    first_cell = np.floor(position[0] / scenario.cell_size)
    position = (first_cell[None] + 0.5) * scenario.cell_size
    along_line = (np.arange(scenario.num_slots)[:, None] + 0.5) / scenario.num_slots - 0.5
    if scenario.parked:
        along_line = np.zeros_like(along_line)
    for offset in itertools.islice(_serpentine(math.ceil(math.sqrt(num_cells))), num_cells):
        heading = rng.uniform(-np.pi, np.pi)
        within_cell = 0.5 + along_line * [np.cos(heading), np.sin(heading)]
        positions = (first_cell + offset + within_cell) * scenario.cell_size
        walked = walk(state, np.diff(positions, axis=0, prepend=position), scenario.carrier_frequency)
        state, position = last_state(walked), positions[-1:]
        if scenario.parked:
            common = rng.uniform(-np.pi, np.pi, (scenario.num_slots, 1, 1, 1))
            walked = replace(walked, phases=walked.phases + common)
        yield walked, positions, heading


def _draw_clusters(positions: FloatArray, scenario: Scenario, rng: np.random.Generator) -> Clusters:
    return draw_clusters(
        positions, scenario.num_clusters, scenario.carrier_frequency, rng, scenario.tr38901_version
    )


def _serpentine(width: int) -> Iterator[tuple[int, int]]:
    for row in itertools.count():
        for column in range(width)[:: -1 if row % 2 else 1]:
            yield column, row


def _draw_positions(count: int, distances: tuple[float, float], rng: np.random.Generator) -> FloatArray:
    radii = rng.uniform(*distances, (count, 1))
    azimuths = rng.uniform(-SECTOR_HALF_WIDTH, SECTOR_HALF_WIDTH, count)
    return np.asarray(radii * np.stack([np.cos(azimuths), np.sin(azimuths)], axis=-1))


def _synthesize(clusters: Clusters, scenario: Scenario) -> tuple[Rays, NDArray[np.complex64]]:
    rays = rays_of(clusters, scenario.array)
    phases = clusters.phases.reshape(*rays.powers.shape, 2)
    return rays, frequency_responses(rays, phases, scenario.array, scenario.frequencies)


def draw_interferers(scenario: Scenario, rng: np.random.Generator) -> NDArray[np.complex64]:
    """``[slot, interferer, subcarrier, antenna]``, each from a drop of its own and of unit mean power."""
    shape = (
        scenario.num_slots,
        scenario.num_interferers,
        len(scenario.subcarriers),
        scenario.array.num_antennas,
    )
    interferers = np.empty(shape, np.complex64)
    for index in range(scenario.num_interferers):
        positions = _draw_positions(scenario.num_slots, INTERFERER_DISTANCES, rng)
        _, channels = _synthesize(_draw_clusters(positions, scenario, rng), scenario)
        interferers[:, index] = channels / np.sqrt(np.mean(np.abs(channels) ** 2, axis=(1, 2), keepdims=True))
    return interferers
