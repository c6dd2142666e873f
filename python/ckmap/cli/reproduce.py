"""Run the paper's four experiments and write their figures and tables.

An interrupted run resumes when it is started again with the same --out.
"""

import argparse
import csv
import math
import os
import signal
import threading
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from ckmap.model import CkmapWarning, checks

_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_MAX_JOBS = 1_024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="fewer trials and points, at one INR")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("ckmap-figures"),
        metavar="DIR",
        help="output folder (default %(default)s)",
    )
    parser.add_argument("--trials", type=int, metavar="N", help="drops to average; earlier ones are reused")
    parser.add_argument("--seed", type=int, default=0, help="which drops to draw (default 0)")
    parser.add_argument("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")
    parser.add_argument("--fresh", action="store_true", help="discard the measurements in the output folder")


def run(args: argparse.Namespace) -> int:
    from ckmap.experiments import QUICK, Sweep, reproduce
    from ckmap.experiments.reproduction import HEADLINES_FILE, available_cores

    sweep = QUICK if args.quick else Sweep()
    sweep = replace(sweep, seed=args.seed, trials=sweep.trials if args.trials is None else args.trials)
    jobs = available_cores() if args.jobs is None else checks.positive_int(args.jobs, "--jobs", _MAX_JOBS)
    try:
        with _worker_processes(jobs) as pool:
            written = reproduce(
                args.out, sweep, threads=1, executor=pool, resume=not args.fresh, progress=True
            )
    except KeyboardInterrupt as interrupt:
        interrupt.add_note("run it again, without --fresh, to resume")
        raise
    except BrokenExecutor as error:
        raise OSError("a worker process died; run it again, without --fresh, to resume") from error
    _print_headlines(args.out / HEADLINES_FILE)
    print(
        f"\nmean of {sweep.trials} drops, seed {sweep.seed}", *(f"wrote {path}" for path in written), sep="\n"
    )
    return 0


@contextmanager
def _worker_processes(count: int) -> Iterator[Executor]:
    """Fresh processes, because a BLAS reads its thread count only as it loads, and each core has a worker."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    unset = [name for name in _BLAS_THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=_prepare_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        for name in unset:
            del os.environ[name]


def _prepare_worker() -> None:
    import multiprocessing

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent reports the interruption
    warnings.simplefilter("ignore", CkmapWarning)  # a sweep goes on purpose to where maps are poor
    threading.Thread(target=end_with_parent, daemon=True).start()


def _print_headlines(path: Path) -> None:
    with path.open(encoding="utf-8", newline="") as stream:
        rows = list(csv.DictReader(stream))
    table = {"": ["paper", *dict.fromkeys(f"INR {row['inr_db']}" for row in rows)]}
    for row in rows:
        ours = float(row["ours"])
        text = f"{ours:.1f}" if math.isfinite(ours) else "always" if ours < 0 else "never"
        table.setdefault(row["quantity"], [row["paper"] or "-"]).append(text)
    width = max(map(len, table))
    for quantity, values in table.items():
        print(quantity.ljust(width) + "".join(value.rjust(8) for value in values))
