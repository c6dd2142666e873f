"""Resource grids: time against the ports, and memory against the batch."""

from functools import partial

import numpy as np
from measure import Stopwatch, Table, duration, figure, footprint_of
from numpy_grid import GridEstimator
from workload import Size, error_db, grid_call, grid_workload

import ckmap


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
