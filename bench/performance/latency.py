"""What a caller waits for: single slots, cold cells, slots without a map, and a second thread."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from measure import Stopwatch, Table, duration, seconds_of, wall_seconds_of, yardstick
from workload import TEST_SLOTS, Size, default_map, inputs_of, recordings

import ckmap

FAR_FROM_THE_MAP = (1e4, 1e4)
SITE_CELLS = 8


def latency(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Estimator", "Call", "Calls", "Median", "99th percentile", "Against a slot in a batch"
    test, channel_map = recordings(size)[1], default_map(size)
    slots = list(zip(*inputs_of(test), strict=True))
    for method in ("mmse-irc", "auto"):
        fresh = partial(ckmap.ChannelEstimator, channel_map, method)
        warm = fresh()
        batch = partial(warm.estimate, *inputs_of(test))
        # Each kind turns a slot into a call, so that making a new estimator is not timed.
        kinds = {
            "one slot": (200, lambda slot, warm=warm: partial(warm.estimate, *slot)),
            "first slot of a cell": (30, lambda slot, fresh=fresh: partial(fresh().estimate, *slot)),
        }
        if method == "auto":
            kinds["slot without a map"] = (
                15,
                lambda slot, warm=warm: partial(warm.estimate, *slot[:2], FAR_FROM_THE_MAP),
            )
        for kind, (rounds, call_for) in kinds.items():
            times, ratios = [], []
            for _ in range(1 if stopwatch.quick else rounds):
                batch()
                batch_seconds = seconds_of(batch)
                times += [seconds_of(call_for(slot)) for slot in slots]
                ratios.append(sum(times[-TEST_SLOTS:]) / batch_seconds)
            percentiles = map(duration, np.percentile(times, [50, 99]))
            yield f"`{method}`", kind, f"{len(times):,}", *percentiles, f"{np.median(ratios):.2f}"


def yardsticks(threads: int) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: yardstick(), range(64)))


def threads(size: Size, stopwatch: Stopwatch) -> Table:
    yield "Job", "One thread", "Two threads", "Speed-up"
    site = replace(size, cells=2 if stopwatch.quick else SITE_CELLS)
    train, test = recordings(site)
    many = inputs_of(ckmap.Recording.concatenate([test] * 4))
    jobs = {"the yardstick itself": (9, [partial(yardsticks, count) for count in (1, 2)])}
    for method in ("message-passing", "auto"):
        build = partial(ckmap.build_map, train, num_paths=size.paths, method=method)
        jobs[f"build {site.cells} cells, `{method}`"] = 3, [partial(build, threads=count) for count in (1, 2)]
    for method in ("mmse-irc", "auto"):
        estimators = [ckmap.ChannelEstimator(default_map(site), method, count) for count in (1, 2)]
        jobs[f"estimate {len(many[0])} slots, `{method}`"] = (
            15,
            [partial(e.estimate, *many) for e in estimators],
        )
    for name, (rounds, calls) in jobs.items():
        times = np.array(
            [[wall_seconds_of(call) for call in calls] for _ in range(1 if stopwatch.quick else rounds)]
        )
        yield name, *map(duration, np.median(times, axis=0)), f"{np.median(times[:, 0] / times[:, 1]):.2f}"
