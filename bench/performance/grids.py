"""Resource grids: time against the ports, memory against the batch, and one slot of a full carrier."""

from dataclasses import replace
from functools import partial

import numpy as np
from measure import Stopwatch, Table, duration, figure, footprint_of, seconds_of, wall_seconds_of
from numpy_estimators import DiffuseEstimator, PathEstimator
from numpy_grid import GridEstimator
from workload import (
    Size,
    default_map,
    error_db,
    full_carrier,
    grid_call,
    grid_workload,
    inputs_of,
    recordings,
)

import ckmap

SLOT_SECONDS = 0.5e-3  # at 30 kHz


def ports(size: Size, stopwatch: Stopwatch) -> Table:
    yield (
        "Ports",
        "Time per slot",
        "MFLOP",
        "Against P one-port slots",
        "NumPy MFLOP",
        "NMSE (dB)",
        "NumPy NMSE (dB)",
    )
    most = 4 if stopwatch.quick else 12
    channel_map, _ = grid_workload(size, most)
    estimator = ckmap.ChannelEstimator(channel_map)
    # Cells differ in cost, so each port is also timed alone, on a grid without the others.
    alone = [
        grid_call(estimator, grid_workload(size, most, range(port, port + 1))[1]) for port in range(most)
    ]
    for count in range(1, most + 1) if stopwatch.quick else (1, 2, 4, 6, 12):
        _, test = grid_workload(size, most, range(count))
        calls = grid_call(estimator, test), partial(GridEstimator(channel_map, test), test.received)
        ours, numpy, *singles = stopwatch.costs([*calls, *alone[:count]], 3, test.num_slots)
        ratio = ours.flop / sum(cost.flop for cost in singles)
        errors = (
            f"{error_db(channels, test.channels):.1f}" for channels in (calls[0]().channels, calls[1]())
        )
        yield (
            str(count),
            duration(ours.seconds),
            figure(ours.flop / 1e6),
            f"{ratio:.2f}",
            figure(numpy.flop / 1e6),
            *errors,
        )


def batches(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Slots of 4 ports", "Result (MB)", "Memory beyond it (MB)", "NumPy's (MB)"
    channel_map, test = grid_workload(size, 4 if stopwatch.quick else 12, range(4))
    for count in (1, 2) if stopwatch.quick else (8, 32, 128):
        batch = test.select(np.arange(count) % test.num_slots)
        calls = (
            grid_call(ckmap.ChannelEstimator(channel_map), batch),
            partial(GridEstimator(channel_map, batch), batch.received),
        )
        result = batch.channels.nbytes
        yield (
            str(count),
            figure(result / 1e6),
            *(f"{(footprint_of(call).added - result) / 1e6:.1f}" for call in calls),
        )


def carrier(size: Size, stopwatch: Stopwatch) -> Table:
    yield (
        "Job",
        "Median",
        "99th percentile",
        "MFLOP",
        "NumPy MFLOP",
        "Speed-up on two threads",
        "Cores for a cell",
    )
    size = full_carrier(size, stopwatch.quick)
    slot, channel_map = recordings(size)[1].select([0]), default_map(size)
    jobs = {}
    for method, twin in (("mmse-irc", PathEstimator), ("auto", DiffuseEstimator)):
        ours = [
            partial(ckmap.ChannelEstimator(channel_map, method, n).estimate, *inputs_of(slot)) for n in (1, 2)
        ]
        prepared = twin(channel_map.cell(0), slot.subcarriers, slot.subcarrier_spacing)
        jobs[f"one port, `{method}`"] = 200, *ours, partial(prepared, slot.received, slot.pilots)
    count = 4 if stopwatch.quick else 12
    channel_map, grid = grid_workload(replace(size, slots=min(size.slots, 6)), count)
    grid = grid.select([0])
    ours = [grid_call(ckmap.ChannelEstimator(channel_map, threads=n), grid) for n in (1, 2)]
    jobs[f"{count} ports, `auto`"] = 10, *ours, partial(GridEstimator(channel_map, grid), grid.received)

    for name, (rounds, one_thread, two_threads, numpy) in jobs.items():
        one_thread(), two_threads()  # prepares the cells
        own, other = stopwatch.costs([one_thread, numpy], 3)
        rounds = 1 if stopwatch.quick else rounds
        median, tail = np.percentile([seconds_of(one_thread) for _ in range(rounds)], [50, 99])
        pairs = [wall_seconds_of(one_thread) / wall_seconds_of(two_threads) for _ in range(1 + rounds // 5)]
        flops = figure(own.flop / 1e6), figure(other.flop / 1e6)
        speed_up = f"{np.median(pairs):.2f}"
        yield name, duration(median), duration(tail), *flops, speed_up, figure(median / SLOT_SECONDS)
