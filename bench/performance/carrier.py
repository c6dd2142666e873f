"""A 100 MHz carrier: what each job costs, what a second thread gains on one slot, and growth with width."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from latency import yardsticks
from measure import Call, Stopwatch, Table, duration, figure, footprint_of, seconds_of, wall_seconds_of
from numpy_estimators import DiffuseEstimator, PathEstimator
from numpy_grid import GridEstimator
from workload import Size, default_map, error_db, full_carrier, grid_workload, inputs_of, recordings

import ckmap

SLOT_SECONDS = 0.5e-3  # at 30 kHz
TWINS = {"mmse-irc": PathEstimator, "auto": DiffuseEstimator}
SLOTS = 4


class Job(NamedTuple):
    """Calls that each estimate one slot into the same array, as a receiver would."""

    channel_map: ckmap.ChannelMap
    method: str
    slots: ckmap.Recording
    calls: int

    def on_threads(self, threads: int) -> list[Call]:
        estimator = ckmap.ChannelEstimator(self.channel_map, self.method, threads)
        estimate = estimator.estimate_grid if self.slots.is_grid else estimator.estimate
        out = np.empty(self.slots.channels[:1].shape, np.complex64)
        singles = (self.slots.select([slot]) for slot in range(self.slots.num_slots))
        calls = [partial(estimate, *inputs_of(single), out=out) for single in singles]
        calls[0]()  # prepares the cells
        return calls

    def in_numpy(self) -> Call:
        slots = self.slots
        if slots.is_grid:
            return partial(GridEstimator(self.channel_map, slots), slots.received)
        twin = TWINS[self.method](self.channel_map.cell(0), slots.subcarriers, slots.subcarrier_spacing)
        return partial(twin, slots.received, slots.pilots)


def one_port(size: Size, method: str) -> Job:
    return Job(default_map(size), method, recordings(size)[1].select(slice(SLOTS)), 400)


@cache
def jobs(size: Size, quick: bool) -> dict[str, Job]:
    size, ports = full_carrier(size, quick), 4 if quick else 12
    channel_map, grids = grid_workload(replace(size, slots=min(size.slots, 6)), ports)
    return {
        **{f"one port, `{method}`": one_port(size, method) for method in TWINS},
        f"{ports} ports, `auto`": Job(channel_map, "auto", grids, 12),
    }


def carrier(size: Size, stopwatch: Stopwatch) -> Table:
    yield (
        "Job",
        "Median",
        "99th percentile",
        "MFLOP",
        "NumPy MFLOP",
        "Cores for a cell",
        "NMSE (dB)",
        "NumPy (dB)",
    )
    for name, job in jobs(size, stopwatch.quick).items():
        calls, truth = job.on_threads(1), job.slots.channels
        rounds = 1 if stopwatch.quick else job.calls // len(calls)
        times = [seconds_of(call) for _ in range(rounds) for call in calls]
        own = np.mean([cost.flop for cost in stopwatch.costs(calls, min(rounds // 2, 9))])
        other, theirs = stopwatch.cost_and_result(job.in_numpy(), 3, len(calls))
        ours = np.concatenate([call().channels.copy() for call in calls])
        yield (
            name,
            *map(duration, np.percentile(times, [50, 99])),
            *(figure(flop / 1e6) for flop in (own, other.flop)),
            figure(np.mean(times) / SLOT_SECONDS),
            *(f"{error_db(channels, truth):.1f}" for channels in (ours, theirs)),
        )


def survey(size: Size, stopwatch: Stopwatch) -> Table:
    """The NumPy builder is left out: its dense dictionaries exceed 20 GB at this size."""
    yield "Default builder", "Paths", "Time per cell", "GFLOP", "Map accuracy (dB)"
    size = full_carrier(size, stopwatch.quick)
    train, test = recordings(size)
    unlisted = replace(train, interferer_pilots=None)
    for name, rounds, build in (
        ("ckmap", 3, partial(ckmap.build_map, train, num_paths=size.paths)),
        ("ckmap, interferers unlisted", 3, partial(ckmap.build_map, unlisted, num_paths=size.paths)),
    ):
        cost, built = stopwatch.cost_and_result(build, rounds)
        accuracy = built.accuracy_db(test.channels[:SLOTS], test.positions[:SLOTS])
        yield (
            name,
            str(len(built.cell(0).paths)),
            duration(cost.seconds),
            figure(cost.flop / 1e9),
            f"{accuracy:.1f}",
        )


def team(size: Size, stopwatch: Stopwatch) -> Table:
    yield "One slot", "One thread", "Two threads", "Speed-up", "Same result"
    small = {f"{size.subcarriers} x {size.antennas}, `{method}`": one_port(size, method) for method in TWINS}
    for name, job in {**jobs(size, stopwatch.quick), **small}.items():
        pairs = list(zip(job.on_threads(1), job.on_threads(2), strict=True))
        same = all(np.array_equal(alone().channels, helped().channels) for alone, helped in pairs)
        rounds = 1 if stopwatch.quick else max(job.calls // len(pairs) // 2, 1)
        yield name, *compared(pairs * rounds), "yes" if same else "no"
    limit = [(partial(yardsticks, 1), partial(yardsticks, 2))]
    yield "the yardstick, as the machine's limit", *compared(limit * (1 if stopwatch.quick else 15)), "-"


def compared(pairs: list[tuple[Call, Call]]) -> tuple[str, ...]:
    times = np.array([[wall_seconds_of(call) for call in pair] for pair in pairs])
    return *map(duration, np.median(times, axis=0)), f"{np.median(times[:, 0] / times[:, 1]):.2f}"


def width(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Job", "Subcarriers", "Time against the narrow band", "Memory (MB)", "Against the narrow band"
    size = full_carrier(size, stopwatch.quick)
    counts = size.subcarriers // (2 if stopwatch.quick else 10), size.subcarriers
    narrow, wide = (jobs_on_band(size, count) for count in counts)
    for name in wide:
        costs = stopwatch.costs([narrow[name], wide[name]], 3)
        less, more = (footprint_of(calls[name]).added for calls in (narrow, wide))
        ratio = f"{more / less:.1f}" if less > 0 else "-"
        yield (
            name,
            "{} to {}".format(*counts),
            f"{costs[1].flop / costs[0].flop:.1f}",
            figure(more / 1e6),
            ratio,
        )


def jobs_on_band(size: Size, count: int) -> dict[str, Call]:
    """The same slots on their first `count` subcarriers. The estimators keep the whole band's paths."""
    train, test = (
        replace(
            each,
            received=each.received[:, :count],
            pilots=each.pilots[:, :count],
            interferer_pilots=each.interferer_pilots[..., :count],
            subcarriers=range(count),
            channels=None,
        )
        for each in recordings(size)
    )
    calls = {"build, `auto`": partial(ckmap.build_map, train, num_paths=size.paths)}
    for method in TWINS:
        estimator = ckmap.ChannelEstimator(default_map(size), method, pilot_subcarriers=range(count))
        calls[f"estimate, `{method}`"] = partial(estimator.estimate, *inputs_of(test))
    return calls
