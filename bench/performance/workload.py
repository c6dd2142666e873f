"""The simulated cells that every section works on."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

import ckmap
from ckmap.simulation import Link, Scenario, dmrs_pilots, draw_channels, receive, simulate_grid

LINK = Link(sinr_db=-5, inr_db=10)
TEST_SLOTS, TEST_GRIDS = 14, 4


@dataclass(frozen=True)
class Size:
    subcarriers: int
    columns: int
    rows: int
    paths: int
    slots: int
    cells: int = 1

    @property
    def antennas(self) -> int:
        return self.columns * self.rows


PAPER = Size(subcarriers=192, columns=8, rows=4, paths=60, slots=14)
QUICK = Size(subcarriers=48, columns=4, rows=2, paths=8, slots=3)


def full_carrier(size: Size, quick: bool) -> Size:
    """100 MHz on twice the antennas."""
    return replace(size, subcarriers=96 if quick else 3276, rows=2 * size.rows)


@cache
def recordings(size: Size, seed: int = 0) -> tuple[ckmap.Recording, ckmap.Recording]:
    """Slots to build from and other slots to test on. A site repeats one cell, so its work is known."""
    array, total = ckmap.AntennaArray(size.columns, size.rows), size.slots + TEST_SLOTS
    channels = draw_channels(Scenario(array, range(size.subcarriers), slots_per_cell=total), seed)
    parts = channels.split(size.slots / total)
    train, test = (receive(part, LINK, (seed, index)).recording for index, part in enumerate(parts))
    return _repeated(train, size.cells), _repeated(test, size.cells)


def _repeated(cell: ckmap.Recording, count: int) -> ckmap.Recording:
    site = ckmap.Recording.concatenate([cell] * count)
    shifts = np.repeat(np.arange(count), cell.num_slots)[:, None] * [Scenario().cell_size, 0]
    return ckmap.Recording(
        site.received,
        site.pilots,
        site.positions + shifts,
        site.interferer_pilots,
        array=site.array,
        subcarrier_spacing=site.subcarrier_spacing,
        channels=site.channels,
    )


@cache
def default_map(size: Size, seed: int = 0) -> ckmap.ChannelMap:
    return ckmap.build_map(recordings(size, seed)[0], num_paths=size.paths)


def grid_workload(
    size: Size, users: int, ports: range | None = None
) -> tuple[ckmap.ChannelMap, ckmap.Recording]:
    """A map learned from soundings of each of `users` alone, and grids on which only `ports` send."""
    channel_map, test = _map_and_grids(size, users)
    if ports is None:
        return channel_map, test
    others = [port for port in range(users) if port not in ports]
    return channel_map, replace(
        test,
        received=test.received - np.sum(test.pilots[:, others, ..., None] * test.channels[:, others], axis=1),
        pilots=test.pilots[:, ports],
        positions=test.positions[:, ports],
        channels=test.channels[:, ports],
    )


@cache
def _map_and_grids(size: Size, users: int) -> tuple[ckmap.ChannelMap, ckmap.Recording]:
    """The two symbols of a type 2 DMRS, with a user on each port."""
    pilots = dmrs_pilots(size.subcarriers // 12, range(users), config_type=2, length=2)[:, :, 2:4]
    array, total = ckmap.AntennaArray(size.columns, size.rows), size.slots + TEST_GRIDS
    scenario = Scenario(array, range(size.subcarriers), slots_per_cell=total)
    link = replace(LINK, sinr_db=0, known_interferers=False)
    grids = simulate_grid(pilots, None, scenario, link, data=False).recording
    is_test = np.isin(np.arange(total), np.linspace(1, total - 2, TEST_GRIDS).round())
    train = grids.select(~is_test)
    disturbance = train.received - np.sum(train.pilots[..., None] * train.channels, axis=1)
    soundings = (train.channels + disturbance[:, None])[:, :, 0].reshape(-1, size.subcarriers, size.antennas)
    recording = ckmap.Recording(
        soundings,
        np.ones(size.subcarriers),
        train.positions.reshape(-1, 2),
        array=array,
        subcarrier_spacing=scenario.subcarrier_spacing,
    )
    return ckmap.build_map(recording, num_paths=size.paths), grids.select(is_test)


def grid_call(estimator: ckmap.ChannelEstimator, grid: ckmap.Recording) -> partial:
    return partial(estimator.estimate_grid, *inputs_of(grid))


def inputs_of(recording: ckmap.Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arguments of ChannelEstimator.estimate."""
    return recording.received, recording.pilots, recording.positions


def error_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth)))
