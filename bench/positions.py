"""What the search over cells costs and keeps, and what a map's beams gain before any pilot arrives.

    python bench/positions.py [--quick]

The maps hold the true rays of `ckmap.simulation.Site` at each cell's centre.
"""

import argparse
import time
from unittest import mock

import numpy as np

import ckmap
from ckmap.estimation import index, places
from ckmap.simulation import Link, Scenario, Site, receive

SCENARIO, LINK = Scenario(num_interferers=0), Link(sinr_db=-5)
CELL, ARRAY = SCENARIO.cell_size, SCENARIO.array
WEIGHED = 2000  # cells that the full search weighs, after comparing all signatures
ELEMENTS = np.indices((ARRAY.columns, ARRAY.rows)).reshape(2, -1)


def true_cells(site):
    xs, ys = (range(int(low), int(high)) for low, high in site.corners.T // CELL)
    for ix in xs:
        rays = site.rays([((ix + 0.5) * CELL, (iy + 0.5) * CELL) for iy in ys])
        for iy, *paths in zip(ys, rays.delays, rays.spatial_frequencies, rays.powers, strict=True):
            yield (ix, iy), ckmap.Cell(ckmap.Paths(*paths, ARRAY), 14, 0.0, diffuse_power=2e-3)


def mapped_site(side, count):
    """Return the map of a site of side x side cells, and the slots of `count` users in it."""
    site = Site(SCENARIO, (side * CELL, side * CELL))
    users = receive(site.channels(site.positions(count)), LINK).recording
    carrier = {name: getattr(users, name) for name in ("array", "subcarrier_spacing", "subcarriers")}
    return ckmap.ChannelMap.from_cells(
        true_cells(site), cell_size=CELL, method="auto", num_paths=30, **carrier
    ), users


def timed(call, *arguments):
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def decibels(ratio):
    return f"{10 * np.log10(ratio):.1f}"


def all_at_once(self, carrier, fixes, short_lists=places.Places.short_lists):
    """In place of a short list, offer every cell that has been ranked."""
    ranked = short_lists(self, carrier, fixes)
    return lambda port, signature, first, _: [] if first else ranked(port, signature, 0, None)


def search(sides, count):
    print("| Cells | Index (s) | Slot, cached | Slot, not cached | NMSE (dB) | Full search | Miss (m) |")
    print("|---|---|---|---|---|---|---|")
    first = None
    for side in sides:
        channel_map, users = mapped_site(side, count + 1)
        estimator = ckmap.ChannelEstimator(channel_map)
        indexing = timed(estimator.estimate, users.received[0], users.pilots[0])[1]
        users = users.select(slice(1, None))
        signals, channels, positions = (users.received, users.pilots), users.channels, users.positions
        result, cold = timed(estimator.estimate, *signals)
        warm = min(timed(estimator.estimate, *signals)[1] for _ in range(3))
        first = first or warm
        with (
            mock.patch.object(index, "_SCANNED", side**2),
            mock.patch.object(places, "_LONGEST_LIST", WEIGHED),
            mock.patch.object(places.Places, "short_lists", all_at_once),
        ):
            full = estimator.estimate(*signals)
        errors = [
            decibels(np.sum(np.abs(found.channels - channels) ** 2) / np.sum(np.abs(channels) ** 2))
            for found in (result, full)
        ]
        miss = np.median(np.nan_to_num(np.linalg.norm(result.positions - positions, axis=1), nan=np.inf))
        figures = f"{side**2:,}", f"{indexing:.1f}", f"{warm / first:.2f}", f"{cold / first:.2f}", *errors
        print("|", " | ".join(figures), f"| {miss:.1f} |")


def beams(side, count):
    channel_map, users = mapped_site(side, count)
    channels, positions = users.channels, users.positions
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
