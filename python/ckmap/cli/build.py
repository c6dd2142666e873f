"""Learn a map from recordings, or update one.

Finished cells are kept in MAP.checkpoint until the map is written, so the same command resumes an
interrupted build. A cell that cannot be built is reported and skipped, and the exit status is then 3.
"""

import argparse
import itertools
from contextlib import closing
from dataclasses import fields
from pathlib import Path

import numpy as np

from ckmap.channel_map import load_map
from ckmap.cli.cluster import connect
from ckmap.cli.console import add_progress_argument, check_output, report
from ckmap.cli.reading_options import add_reading_arguments, reading_options
from ckmap.construction.diagnostics import warn_about_flags
from ckmap.construction.plan import BuildPlan
from ckmap.construction.resumable import BuildReport, ResumableBuild
from ckmap.construction.scheduling import Workers
from ckmap.construction.settings import METHODS, STARTS, BuildSettings
from ckmap.io.checkpoint import Checkpoint
from ckmap.io.map_file import save_map
from ckmap.io.streaming_input import RecordingFiles
from ckmap.model import InputError, checks
from ckmap.model.map_data import table_of

CELLS_SKIPPED = 3

_DEFAULT_CELL_SIZE = 2.0
_MOST_FAILURES_LISTED = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add, default = parser.add_argument, BuildSettings()
    add("recordings", nargs="+", type=Path, metavar="RECORDING", help=".npz, HDF5 or MATLAB files")
    add("-o", "--output", type=Path, metavar="MAP", help="the HDF5 file to write")
    add(
        "--update",
        type=Path,
        metavar="MAP",
        help="refresh the visited cells of this map, in place unless -o is given; "
        "its cell size, paths and method become the defaults",
    )
    add("--cell-size", type=float, metavar="M", help=f"in metres (default: {_DEFAULT_CELL_SIZE:g})")
    add(
        "--paths",
        dest="num_paths",
        type=int,
        metavar="L",
        help=f"most per cell (default: {default.num_paths})",
    )
    add("--method", choices=METHODS, help=f"(default: {default.method})")
    add("--synchronize", action="store_true", help="estimate and remove each slot's timing offset")
    add(
        "--max-slots",
        type=int,
        metavar="N",
        help="use at most N slots of a cell, evenly spread (default: all)",
    )
    add("--threads", type=int, default=1, metavar="N", help="cells built at once (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="send the cells to this Dask scheduler")
    add_progress_argument(parser)
    add = parser.add_argument_group("message passing").add_argument
    add("--iterations", type=int, metavar="N", help=f"(default: {default.iterations})")
    add("--interferer-paths", type=int, metavar="L", help=f"(default: {default.interferer_paths})")
    add("--start", choices=STARTS, help=f"(default: {default.start})")
    add("--seed", type=int, metavar="N", help=f"of the random start (default: {default.seed})")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Build the cells, write the map and report on it."""
    output: Path | None = args.output or args.update
    if output is None:
        raise InputError("expected -o MAP to write a new map, or --update MAP")
    check_output(output, args.recordings)
    if args.max_slots is not None:
        checks.positive_int(args.max_slots, "--max-slots")
    checkpoint = output.with_name(f"{output.name}.checkpoint")

    with closing(RecordingFiles(args.recordings, reading_options(args), output.parent)) as files:
        plan = _plan(args, files)
        built = _build_and_save(args, files, plan, output, checkpoint)
    checkpoint.unlink(missing_ok=True)

    warn_about_flags(built.channel_map, stacklevel=1)
    for index, reason in itertools.islice(built.failures.items(), _MOST_FAILURES_LISTED):
        report(f"skipped cell {index}: {reason}")
    if len(built.failures) > _MOST_FAILURES_LISTED:
        report(f"skipped {len(built.failures) - _MOST_FAILURES_LISTED:,} more cells")
    print(f"{output}: {_summary(built, 'updated' if args.update else 'built')}")
    return CELLS_SKIPPED if built.failures else 0


def _plan(args: argparse.Namespace, files: RecordingFiles) -> BuildPlan:
    names = ["cell_size", *(field.name for field in fields(BuildSettings))]
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    if args.update:
        return BuildPlan.for_update(files, load_map(args.update), **given)
    cell_size = given.pop("cell_size", _DEFAULT_CELL_SIZE)
    return BuildPlan(files, cell_size, BuildSettings(**given))


def _build_and_save(
    args: argparse.Namespace, files: RecordingFiles, plan: BuildPlan, output: Path, checkpoint_path: Path
) -> BuildReport:
    with connect(args.scheduler) as cluster:
        try:
            with (
                Workers(args.threads, cluster.executor) as workers,
                closing(Checkpoint(checkpoint_path)) as checkpoint,
            ):
                build = ResumableBuild(files, plan, checkpoint, args.max_slots, cluster.cell_errors)
                built = build.run(workers, args.progress)
            if not len(built.channel_map):
                index, reason = next(iter(built.failures.items()))
                raise InputError(f"no cell could be built. Cell {index}: {reason}")
            save_map(
                output, built.channel_map if plan.earlier is None else plan.earlier.merged(built.channel_map)
            )
        except BaseException as error:
            if checkpoint_path.is_file():
                error.add_note(f"finished cells are kept in {checkpoint_path}, and the same command resumes")
            raise
    return built


def _summary(built: BuildReport, verb: str) -> str:
    table = table_of(built.channel_map)
    path_counts = np.diff(table.offsets["paths"])
    parts = [f"{verb} {len(table):,} cell(s) with {path_counts.mean():.1f} paths on average"]
    accuracies = table.columns["expected_accuracy_db"][:]
    if not np.isnan(accuracies).all():
        parts.append(f"median expected accuracy {np.nanmedian(accuracies):.1f} dB")
    if built.num_resumed:
        parts.append(f"resumed {built.num_resumed:,} from the checkpoint")
    if built.failures:
        parts.append(f"skipped {len(built.failures):,}")
    return ", ".join(parts)
