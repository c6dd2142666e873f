"""Timing against a yardstick, so that figures hold on a machine whose speed varies, and peak memory."""

import math
import multiprocessing
import pickle
import re
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Call = Callable[[], object]
Table = Iterator[Sequence[str]]  # the header, then the rows

_OPERAND = np.ones((256, 256), np.complex64)
_YARDSTICK_FLOP = 8 * 256**3
_BURST_SECONDS = 0.02  # short enough that the machine's speed holds
# CPU time leaves out other processes, but on Windows it ticks too slowly.
CPU_CLOCK = time.perf_counter if sys.platform == "win32" else time.process_time
_STATUS = Path("/proc/self/status")


class Cost(NamedTuple):
    seconds: float
    flop: float  # what the yardstick does in that time


def yardstick() -> None:
    np.matmul(_OPERAND, _OPERAND)


def seconds_of(call: Call, clock: Callable[[], float] = CPU_CLOCK) -> float:
    start = clock()
    call()
    return clock() - start


def wall_seconds_of(call: Call) -> float:
    return seconds_of(call, time.perf_counter)


class Stopwatch:
    """Times calls between readings of the yardstick. A quick one runs each call once."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.rates: list[float] = []

    def rate(self) -> float:
        """FLOP/s of NumPy's complex64 matrix product, now."""
        self.rates.append(_YARDSTICK_FLOP / min(seconds_of(yardstick) for _ in range(1 if self.quick else 5)))
        return self.rates[-1]

    def costs(self, calls: Sequence[Call], rounds: int = 15, per: int = 1) -> list[Cost]:
        """Each call's cost over `per`: the best of a burst, then the median of rounds that take turns."""
        samples = [[self._burst(call) for call in calls] for _ in range(1 if self.quick else rounds)]
        return [Cost(*cost) for cost in np.median(samples, axis=0) / per]

    def cost_and_result(self, call: Call, rounds: int, per: int = 1) -> tuple[Cost, Any]:
        """Also returns what the call does, so that a slow one need not run again for its accuracy."""
        latest = deque(maxlen=1)
        (cost,) = self.costs([lambda: latest.append(call())], rounds, per)
        return cost, latest[0]

    def _burst(self, call: Call) -> Cost:
        before, times = self.rate(), [seconds_of(call)]
        while not self.quick and sum(times) < _BURST_SECONDS:
            times.append(seconds_of(call))
        return Cost(min(times), min(times) * (before + self.rate()) / 2)


class Footprint(NamedTuple):
    seconds: float
    peak: float  # bytes resident in the whole process
    added: float  # those beyond the interpreter and the call's inputs


def footprint_of(call: Call) -> Footprint:
    """Run a picklable call once in a new process. The sizes are NaN except on Linux."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as directory, ProcessPoolExecutor(1, context) as pool:
        path = Path(directory, "call")
        with path.open("wb") as file:
            pickle.dump(call, file, protocol=5)  # which loads arrays without a second copy
        return pool.submit(_run_alone, path).result()


def _run_alone(path: Path) -> Footprint:
    with path.open("rb") as file:
        call = pickle.load(file)
    before, seconds, peak = _memory("VmRSS"), seconds_of(call), _memory("VmHWM")
    return Footprint(seconds, peak, peak - before)


def _memory(field: str) -> float:
    found = _STATUS.exists() and re.search(rf"{field}:\s*(\d+)", _STATUS.read_text())
    return 1024 * int(found[1]) if found else math.nan


def print_table(title: str, table: Table) -> None:
    print(f"\n## {title.capitalize()}\n")
    header, *rows = table
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(row), "|", flush=True)


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds: float) -> str:
    unit, name = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "us")) if max(seconds, 1e-6) >= pair[0]
    )
    return f"{figure(seconds / unit)} {name}"
