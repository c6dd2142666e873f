"""What the search over cells costs and keeps, and what a map's beams gain before any pilot arrives.

    python bench/positions.py [--quick]

A site is made of districts of 20 x 20 cells. Each has six paths of its own, which turn with the position.
"""

import argparse
import time
from functools import cache
from unittest import mock

import numpy as np

import ckmap
from ckmap.estimation import places

ARRAY, SPACING, TONES = ckmap.AntennaArray(8, 4), 30e3, np.arange(192)
CELL, DISTRICT, PATHS, SNR_DB = 2.0, 20, 6, -5
ELEMENTS = np.indices((8, 4)).reshape(2, -1)
ONES = np.ones(len(TONES), np.complex64)


@cache
def district(ix, iy):
    rng = np.random.default_rng([ix, iy])
    sources = (
        CELL * DISTRICT * (np.array([ix, iy]) + 0.5 + np.exp(2j * np.pi * rng.random((PATHS, 1))).view(float))
    )
    powers = rng.exponential(size=PATHS) * 0.6 ** np.arange(PATHS)
    return sources, rng.uniform(0, 2e-6, PATHS), rng.uniform(-np.pi, np.pi, (PATHS, 2)), powers / powers.sum()


def paths_at(position):
    sources, delays, frequencies, powers = district(*(position // (CELL * DISTRICT)).astype(int).tolist())
    distances = np.linalg.norm(position - sources, axis=1)
    return ckmap.Paths(
        delays + distances / 3e8, frequencies + (position - sources) / distances[:, None], powers, ARRAY
    )


def site(side):
    cells = (
        (index, ckmap.Cell(paths_at(CELL * (np.array(index) + 0.5)), 14, 0.0, diffuse_power=2e-3))
        for index in np.ndindex(side, side)
    )
    carrier = {"array": ARRAY, "subcarrier_spacing": SPACING, "subcarriers": TONES}
    return ckmap.ChannelMap.from_cells(cells, cell_size=CELL, method="auto", num_paths=PATHS, **carrier)


def users(side, count):
    rng = np.random.default_rng(0)
    positions, channels = rng.uniform(0, side * CELL, (count, 2)), []
    for paths in map(paths_at, positions):
        gains = rng.normal(size=(PATHS, 2)) @ [1, 1j] * np.sqrt(paths.powers / 2)
        band = np.exp(-2j * np.pi * SPACING * np.outer(TONES, paths.delays))
        channels.append(band * gains @ np.exp(-1j * paths.spatial_frequencies @ ELEMENTS))
    noise = rng.normal(size=(*np.shape(channels), 2)) @ [1, 1j] * np.sqrt(10 ** (-SNR_DB / 10) / 2)
    return (channels + noise).astype(np.complex64), np.array(channels), positions


def timed(call, *arguments):
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def decibels(ratio):
    return f"{10 * np.log10(ratio):.1f}"


def search(sides, count):
    print("| Cells | Index (s) | Slot, cached | Slot, not cached | NMSE (dB) | With all cells | Miss (m) |")
    print("|---|---|---|---|---|---|---|")
    first = None
    for side in sides:
        estimator = ckmap.ChannelEstimator(site(side))
        received, channels, positions = users(side, count + 1)
        indexing = timed(estimator.estimate, received[0], ONES)[1]
        received, channels, positions = received[1:], channels[1:], positions[1:]
        result, cold = timed(estimator.estimate, received, ONES)
        warm = min(timed(estimator.estimate, received, ONES)[1] for _ in range(3))
        first = first or warm
        with mock.patch.object(places, "_SHORT_LIST", side**2):
            full = estimator.estimate(received, ONES) if side == sides[0] else None
        errors = [
            decibels(np.sum(np.abs(found.channels - channels) ** 2) / np.sum(np.abs(channels) ** 2))
            if found
            else "-"
            for found in (result, full)
        ]
        miss = np.median(np.nan_to_num(np.linalg.norm(result.positions - positions, axis=1), nan=np.inf))
        figures = f"{side**2:,}", f"{indexing:.1f}", f"{warm / first:.2f}", f"{cold / first:.2f}", *errors
        print("|", " | ".join(figures), f"| {miss:.1f} |")


def beams(side, count):
    channel_map, (_, channels, positions) = site(side), users(side, count)
    covariances = channels.transpose(0, 2, 1) @ channels.conj()
    codebook = np.exp(2j * np.pi * (np.indices((16, 8)).reshape(2, -1).T / (16, 8)) @ ELEMENTS) / 32**0.5
    powers = {
        "the true channel's best beam": np.linalg.eigvalsh(covariances)[:, -1],
        "the best of a sweep of 128 beams, without noise": np.sum(np.abs(channels @ codebook.T) ** 2, 1).max(
            1
        ),
    }
    for error in (0, 7):
        fixes = positions + error * np.random.default_rng(1).normal(size=positions.shape)
        best = np.array([channel_map.outlook(fix, error).beams[:3] for fix in fixes])
        received = np.sum(np.abs(channels @ best.conj().transpose(0, 2, 1)) ** 2, axis=1)
        powers[f"the map's first beam, position error {error} m"] = received[:, 0]
        powers[f"the best of its first three, position error {error} m"] = received.max(axis=1)
    print("\n| Beam | Gain over one antenna (dB) |\n|---|---|")
    for name, power in powers.items():
        print(f"| {name} | {decibels(32 * power.sum() / np.sum(np.abs(channels) ** 2))} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    quick = parser.parse_args().quick
    search((6, 12) if quick else (30, 300), 3 if quick else 40)
    beams(10 if quick else 40, 5 if quick else 200)
