"""The side experiments of docs/reproduce.md: which choices bring our numbers to the paper's.

Usage: python bench/experiments/paper_differences.py [DROPS]. Prints means in dB over the first drops of
`ckmap reproduce`, at 10 dB INR.
"""

import sys
import warnings
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from unittest.mock import patch

import numpy as np

import ckmap
from ckmap import baselines
from ckmap.experiments.trials import nmse_db
from ckmap.simulation import Link, Scenario, draw_channels, receive

DROPS = int(sys.argv[1]) if len(sys.argv) > 1 else 10
SINRS_DB = (-20, -15, -10, -5, 0, 5)


@cache
def drops(cell_size: float = 2.0, slots: int | None = None):
    seeds = [(0, trial) for trial in range(DROPS)]
    scenario = Scenario(cell_size=cell_size, slots_per_cell=slots)
    return [(seed, *draw_channels(scenario, seed).split(0.7, seed)) for seed in seeds]


def accuracy(sinr_db: float, cell_size: float = 2.0, slots: int | None = None, **options) -> float:
    values = []
    for seed, training, test in drops(cell_size, slots):
        channel_map = ckmap.build_map(
            receive(training, Link(sinr_db), (*seed, 0)).recording, cell_size, **options
        )
        values.append(channel_map.accuracy_db(test.user, test.positions))
    return float(np.mean(values))


def nmse(estimator, sinr_db: float) -> float:
    tests = (receive(test, Link(sinr_db), (*seed, 1)).recording for seed, _, test in drops())
    return float(np.mean([nmse_db(estimator(test), test.channels) for test in tests]))


def omp_grid(oversampling: int) -> AbstractContextManager:
    return patch("ckmap.construction.omp.LARGEST_GRID", 192 * 32 * oversampling**3)


def show(name: str, values) -> None:
    print(f"  {name:48}" + "".join(f"{value:7.1f}" for value in values), flush=True)


def baseline_maps() -> None:
    print("Map accuracy with 60 paths, built at -5 and 0 dB SINR")
    for start in ("greedy", "random"):
        show(
            f"ICI-non-cognitive, {start} start",
            [accuracy(s, method="ici-unaware", start=start) for s in (-5, 0)],
        )
    for oversampling in (4, 2, 1):
        with omp_grid(oversampling):
            show(f"OMP, {oversampling} points per tap and beam", [accuracy(s, method="omp") for s in (-5, 0)])


def paths_needed() -> None:
    print("Algorithm 1 from the random start at 10 dB SINR, with 20, 30, 40 and 60 paths")
    for size in (2.0, 3.0):
        build = partial(accuracy, 10, size, method="message-passing", start="random")
        show(f"cells of {size:g} m", [build(num_paths=count) for count in (20, 30, 40, 60)])


def large_cells() -> None:
    print("Algorithm 1 with 40 paths and always 20 slots, at 10 dB SINR, in cells of 2, 5, 20 and 50 m")
    build = partial(accuracy, 10, slots=20, num_paths=40, method="message-passing")
    show("greedy start", [build(size) for size in (2.0, 5.0, 20.0, 50.0)])


def gap_to_the_bound() -> None:
    print("MMSE-IRC at 30 dB SINR with 30, 10 dB and no INR; with no disturbance; and the bound")
    links, rows = (Link(30, 30), Link(30, 10), Link(30, -np.inf), Link(np.inf)), []
    for seed, training, test in drops():
        channel_map = ckmap.build_map(
            receive(training, Link(0), (*seed, 0)).recording, method="message-passing"
        )
        estimator = ckmap.ChannelEstimator(channel_map, method="mmse-irc")
        tests = (receive(test, link, (*seed, 1)).recording for link in links)
        estimates = (estimator.estimate(t.received, t.pilots, t.positions).channels for t in tests)
        rows.append(
            [*(nmse_db(e, test.user) for e in estimates), channel_map.accuracy_db(test.user, test.positions)]
        )
    show("Algorithm 1's map, built at 0 dB SINR", np.mean(rows, axis=0))


def crossover() -> None:
    print("NMSE at SINRs of", SINRS_DB)
    for name, estimator, setting in (
        ("OMP, tuned", baselines.omp, nullcontext()),
        ("OMP, always 60 atoms", partial(baselines.omp, max_paths=60, threshold=1e-9), nullcontext()),
        ("TMP, tuned", baselines.tmp, nullcontext()),
        ("TMP, 40 iterations, plain Q", partial(baselines.tmp, iterations=40), plain_covariance("turbo")),
        ("VBI-MMSE, tuned", baselines.vbi_mmse, nullcontext()),
        (
            "VBI-MMSE, 40 iterations, plain Q",
            partial(baselines.vbi_mmse, iterations=40),
            plain_covariance("variational"),
        ),
    ):
        with setting:
            show(name, [nmse(estimator, sinr_db) for sinr_db in SINRS_DB])


def plain_covariance(module: str) -> AbstractContextManager:
    def sample_covariance(taps: np.ndarray, **_: float) -> np.ndarray:
        return taps.swapaxes(1, 2) @ taps.conj() / taps.shape[1]

    return patch(f"ckmap.baselines.{module}.disturbance_covariance", sample_covariance)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    baseline_maps()
    paths_needed()
    large_cells()
    gap_to_the_bound()
    crossover()
