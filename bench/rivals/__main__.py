"""Time ckmap's own kernels beside Eigen's and FFTW's, alone and in whole jobs. Run it by `nox -s rivals`."""

import argparse
import ctypes
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.linalg

import ckmap
from ckmap.kernels.loader import core, instruction_set

sys.path.insert(0, str(Path(__file__).parents[1] / "performance"))
from measure import Table, duration, print_table
from workload import PAPER, default_map, error_db, grid_call, grid_workload, inputs_of, recordings

OWN, PRODUCTS, CHOLESKY, EIGENSOLVER, FOURIER = range(5)  # enum Rival
NAMES = {PRODUCTS: "product", CHOLESKY: "Cholesky and inverse", EIGENSOLVER: "eigensolver", FOURIER: "FFT"}
SIZES = {
    PRODUCTS: [(12, 32, 40), (32, 32, 40), (192, 32, 40), (60, 192, 32), (3276, 64, 60)],
    CHOLESKY: [(12,) * 3, (32,) * 3, (60,) * 3, (120,) * 3],
    EIGENSOLVER: [(12,) * 3, (32,) * 3, (64,) * 3],
    FOURIER: [(192, 32, 384), (3276, 64, 6912)],  # samples, columns, bins
}
BURST_SECONDS = 0.01
module = ctypes.CDLL(core.__file__)


def cpu_seconds(call: Callable[[], object], repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - start) / repeats


def with_rival(rival: int, call: Callable[[], object]) -> object:
    module.use_rival(rival)
    return call()


def best_times(calls: list[Callable[[], object]], rounds: int) -> np.ndarray:
    """CPU seconds: the first call's least, and the others' by their median ratio to it within a round."""
    repeats = [1 + int(BURST_SECONDS / min(cpu_seconds(call) for _ in range(2))) for call in calls]
    times = np.array([list(map(cpu_seconds, calls, repeats)) for _ in range(rounds)])
    return times[:, 0].min() * np.median(times / times[:, :1], axis=0)


def kernels() -> Table:
    yield "Kernel", "Size", "ckmap", "Eigen or FFTW", "Ratio", "NumPy or SciPy", "Difference"
    rng = np.random.default_rng(0)
    for kernel, (rows, inner, cols) in ((each, size) for each in SIZES for size in SIZES[each]):
        left, right = (
            rng.standard_normal((count, 2 * width), np.float32).view(np.complex64)
            for count, width in ((rows, inner), (inner, cols))
        )
        if kernel in (CHOLESKY, EIGENSOLVER):
            left = left @ left.conj().T / rows + np.eye(rows, dtype=np.complex64)
        repeats = 4 + 4_000_000 // (rows * inner * cols)

        def run(kernel=kernel, left=left, right=right, repeats=repeats) -> np.ndarray:
            out = np.zeros(
                max(len(left), left.shape[1]) * right.shape[1] if kernel != FOURIER else right.size,
                np.complex64,
            )
            a, b, result = (ctypes.c_void_p(array.ctypes.data) for array in (left, right, out))
            module.repeat_kernel(kernel, a, b, *left.shape, right.shape[1], repeats, result)
            return out

        python = {
            PRODUCTS: partial(np.matmul, left, right),
            CHOLESKY: lambda left=left: scipy.linalg.lapack.ctrtri(scipy.linalg.lapack.cpotrf(left)[0]),
            EIGENSOLVER: partial(scipy.linalg.lapack.cheev, left),
            FOURIER: partial(scipy.fft.fft, left, cols, axis=0),
        }[kernel]
        calls = [partial(with_rival, rival, run) for rival in (OWN, kernel)]
        own, other, reference = best_times([*calls, python], 7) / [repeats, repeats, 1]
        difference = 10 ** (error_db(calls[1](), calls[0]() + 1e-30) / 20)
        size = {PRODUCTS: f"{rows} x {inner} x {cols}", FOURIER: f"{cols} x {inner}"}.get(kernel, str(rows))
        times = duration(own), duration(other), f"{other / own:.1f}", duration(reference)
        yield NAMES[kernel], size, *times, f"{difference:.0e}"


def jobs() -> Table:
    """The accuracies show that a job still does its work with a rival."""
    yield "Job", "ckmap", *(f"Rival {name}" for name in NAMES.values()), "Accuracy (dB)"
    train, test = recordings(PAPER)
    work = {}
    for method in ("auto", "message-passing"):
        build = partial(ckmap.build_map, train, num_paths=PAPER.paths, method=method)
        work[f"build, `{method}`"] = build, lambda built: built.accuracy_db(test.channels, test.positions), 7
    for method in ("auto", "mmse-irc"):
        estimate = partial(ckmap.ChannelEstimator(default_map(PAPER), method).estimate, *inputs_of(test))
        work[f"estimate 14 slots, `{method}`"] = (
            estimate,
            lambda got: error_db(got.channels, test.channels),
            40,
        )
    slot = test.select([0])
    work["first slot of a cell, `auto`"] = (
        lambda: ckmap.ChannelEstimator(default_map(PAPER)).estimate(*inputs_of(slot)),
        lambda got: error_db(got.channels, slot.channels),
        40,
    )
    for ports in (1, 4):
        channel_map, grids = grid_workload(PAPER, 4, range(ports))
        work[f"estimate 4 grids, {ports} of 4 ports"] = (
            grid_call(ckmap.ChannelEstimator(channel_map), grids),
            lambda got, grids=grids: error_db(got.channels, grids.channels),
            25,
        )
    for name, (job, score, rounds) in work.items():
        calls = [partial(with_rival, rival, job) for rival in (OWN, *NAMES)]
        own, *others = best_times(calls, rounds)
        scores = [score(call()) for call in calls]
        ratios = (f"{other / own:.2f}" for other in others)
        yield name, duration(own), *ratios, f"{min(scores):.1f} to {max(scores):.1f}"


if __name__ == "__main__":
    sections = {"kernels": kernels, "jobs": jobs}
    parser = argparse.ArgumentParser(prog="python bench/rivals", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=sections, help="run these sections")
    chosen = parser.parse_args().only
    if not hasattr(module, "use_rival"):
        parser.error("this ckmap was built without CKMAP_RIVALS")
    print(f"{instruction_set()} kernels")
    for section in chosen:
        print_table(section, sections[section]())
