"""How time grows with each size, and the time and memory of a cell up to a full 100 MHz carrier."""

from dataclasses import replace
from functools import partial

from measure import Call, Stopwatch, Table, duration, figure, footprint_of
from workload import Size, default_map, error_db, full_carrier, inputs_of, recordings

import ckmap

BUILDERS, ESTIMATORS = ("message-passing", "auto"), ("mmse-irc", "auto")
JOBS = [f"build, `{method}`" for method in BUILDERS] + [f"estimate, `{method}`" for method in ESTIMATORS]


def jobs(size: Size) -> list[Call]:
    """Build the cells and estimate as many slots as they were built from, in the order of JOBS."""
    train, _ = recordings(size)
    builds = [partial(ckmap.build_map, train, num_paths=size.paths, method=method) for method in BUILDERS]
    estimators = [ckmap.ChannelEstimator(default_map(size), method) for method in ESTIMATORS]
    return builds + [partial(estimator.estimate, *inputs_of(train)) for estimator in estimators]


def growth(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Time against the usual size", "Paths found", *JOBS
    many = 2 if stopwatch.quick else 10
    sizes = {
        "usual": size,
        f"{many} x subcarriers": replace(size, subcarriers=many * size.subcarriers),
        f"{many} x slots": replace(size, slots=many * size.slots),
        f"{many} x cells": replace(size, cells=many),
        "4 x antennas": replace(size, columns=2 * size.columns, rows=2 * size.rows),
        "4 x paths allowed": replace(size, paths=4 * size.paths),
    }
    usual = None
    for name, grown in sizes.items():
        calls = jobs(grown)
        costs = stopwatch.costs(calls[:2], 1 if usual else 5) + stopwatch.costs(calls[2:], 7)
        usual = usual or costs
        ratios = (f"{cost.flop / base.flop:.1f}" for cost, base in zip(costs, usual, strict=True))
        yield name, str(len(default_map(grown).cell(0).paths)), *ratios


def memory(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Size", "Job", "Time", "Process peak (MB)", "Added by the job (MB)", "NMSE (dB)"
    carrier = full_carrier(size, stopwatch.quick)
    for each in (carrier,) if stopwatch.quick else (size, carrier):
        test = recordings(each)[1]
        calls = jobs(each)
        calls[2:] = [partial(call.func, *inputs_of(test)) for call in calls[2:]]
        for name, call in zip(JOBS, calls, strict=True):
            seconds, peak, added = footprint_of(call)
            error = f"{error_db(call().channels, test.channels):.1f}" if name.startswith("estimate") else "-"
            shape = f"{each.subcarriers} x {each.antennas}"
            yield shape, name, duration(seconds), figure(peak / 1e6), figure(added / 1e6), error
