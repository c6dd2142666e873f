"""The simulated cells that every section works on."""

from dataclasses import dataclass
from functools import cache

import numpy as np

import ckmap
from ckmap.simulation import Link, Scenario, draw_channels, receive

LINK = Link(sinr_db=-5, inr_db=10)
TEST_SLOTS = 14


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


def inputs_of(recording: ckmap.Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arguments of ChannelEstimator.estimate."""
    return recording.received, recording.pilots, recording.positions


def error_db(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth)))
