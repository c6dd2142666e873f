"""Run the paper's four experiments and write their figures and tables.

An interrupted run resumes when it is started again with the same --out.
"""

import argparse
import csv
import math
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from pathlib import Path

from ckmap.model import checks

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
    from ckmap.cli.worker_processes import worker_processes
    from ckmap.experiments import QUICK, Sweep, reproduce
    from ckmap.experiments.reproduction import HEADLINES_FILE, available_cores

    sweep = QUICK if args.quick else Sweep()
    sweep = replace(sweep, seed=args.seed, trials=sweep.trials if args.trials is None else args.trials)
    jobs = available_cores() if args.jobs is None else checks.positive_int(args.jobs, "--jobs", _MAX_JOBS)
    try:
        with worker_processes(jobs) as pool:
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
