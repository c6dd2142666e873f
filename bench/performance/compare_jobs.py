"""The four jobs beside NumPy and Sionna, with the accuracy that each reaches on the same cells."""

import importlib.util
from collections import defaultdict
from functools import partial

import numpy as np
import numpy_builders
from measure import Stopwatch, Table, duration, figure
from numpy_estimators import DiffuseEstimator, PathEstimator
from workload import TEST_SLOTS, Size, default_map, error_db, inputs_of, recordings

import ckmap

CELLS = 5


def irc_flop(size: Size, paths: int) -> float:
    """The arithmetic of the paper's fast form: covariance, correlation and synthesis, Gram matrix, solve."""
    n, m = size.subcarriers, size.antennas
    return 4 * n * m**2 + 16 * n * m * paths + 4 * m * paths * (m + paths) + 8 * (m**3 + paths**3) / 3


def estimators(size: Size, stopwatch: Stopwatch) -> Table:
    results, has_sionna = defaultdict(list), importlib.util.find_spec("sionna") is not None
    for seed in range(1 if stopwatch.quick else CELLS):
        (train, test), channel_map = recordings(size, seed), default_map(size, seed)
        cell, calls = channel_map.cell(0), {}
        for job, method, twin in (
            ("MMSE-IRC", "mmse-irc", PathEstimator),
            ("default", "auto", DiffuseEstimator),
        ):
            estimator = ckmap.ChannelEstimator(channel_map, method)
            calls[job, "ckmap"] = partial(estimator.estimate, *inputs_of(test))
            prepared = twin(cell, test.subcarriers, test.subcarrier_spacing)
            calls[job, "NumPy"] = partial(prepared, test.received, test.pilots)
        if has_sionna:
            from sionna_estimator import SionnaEstimator

            calls["LMMSE", "Sionna"] = SionnaEstimator(train, test)
        for key, call in calls.items():
            cost, estimate = stopwatch.cost_and_result(call, 1 if key[1] == "Sionna" else 11, TEST_SLOTS)
            error = error_db(estimate.channels if key[1] == "ckmap" else estimate, test.channels)
            results[key].append((*cost, irc_flop(size, len(cell.paths)) / cost.flop, error))

    yield "Estimator", "Code", "Time per slot", "MFLOP", "Range over cells", "Share of rate", "NMSE (dB)"
    for key, rows in results.items():
        seconds, flop, shares, errors = np.transpose(rows)
        share = f"{np.median(shares):.0%}" if key[0] == "MMSE-IRC" else "-"
        yield *key, duration(np.median(seconds)), *spread(flop / 1e6), share, f"{errors.mean():.1f}"


def builders(size: Size, stopwatch: Stopwatch) -> Table:
    results = defaultdict(list)
    for seed in range(1 if stopwatch.quick else CELLS):
        train, test = recordings(size, seed)
        build = partial(ckmap.build_map, train, num_paths=size.paths)
        iterations = build(method="message-passing").cell(0).iterations
        calls = {
            ("Algorithm 1", "ckmap"): partial(build, method="message-passing"),
            ("Algorithm 1", "NumPy"): partial(numpy_builders.message_passing, train, size.paths, iterations),
            ("default", "ckmap"): build,
            ("default", "NumPy"): partial(numpy_builders.cancel_and_fit, train, size.paths),
        }
        for key, call in calls.items():
            cost, built = stopwatch.cost_and_result(call, 5 if key[1] == "ckmap" else 1)
            channel_map = built if key[1] == "ckmap" else map_of(built, default_map(size, seed))
            results[key].append((*cost, channel_map.accuracy_db(test.channels, test.positions)))

    yield "Builder", "Code", "Time per cell", "GFLOP", "Range over cells", "Map accuracy (dB)"
    for key, rows in results.items():
        seconds, flop, accuracies = np.transpose(rows)
        yield *key, duration(np.median(seconds)), *spread(flop / 1e9), f"{accuracies.mean():.1f}"


def spread(values: np.ndarray) -> tuple[str, str]:
    return figure(np.median(values)), f"{figure(values.min())} to {figure(values.max())}"


def map_of(paths: ckmap.Paths, like: ckmap.ChannelMap) -> ckmap.ChannelMap:
    """The one-cell map `like`, with other paths."""
    names = "cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths"
    cells = {tuple(like.cell_indices[0].tolist()): ckmap.Cell(paths, 1, 0.0)}
    return ckmap.ChannelMap.from_cells(cells, **{name: getattr(like, name) for name in names})
