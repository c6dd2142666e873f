"""Learn a map from recordings, or update one.

Finished cells are kept in MAP.checkpoint until the map is written, so the same command resumes an
interrupted build. A bad slot is left out with a warning. A cell that cannot be built is reported and skipped,
and the exit status is then 3. Slots without a position are grouped into clusters of like ones.
"""

import argparse
import itertools
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ckmap.channel_map import ChannelMap, load_map
from ckmap.cli.cluster import WAIT_SECONDS, connect
from ckmap.cli.console import add_progress_argument, report
from ckmap.cli.outputs import check_output, summary_stream
from ckmap.cli.reading_options import add_reading_arguments, position_tables, reading_options
from ckmap.construction.diagnostics import warn_about_flags
from ckmap.construction.plan import BuildPlan
from ckmap.construction.resumable import BuildReport, ResumableBuild
from ckmap.construction.scheduling import Workers
from ckmap.construction.settings import METHODS, STARTS, BuildSettings
from ckmap.io.atomic import is_stream
from ckmap.io.calibration_file import load_calibration
from ckmap.io.checkpoint import Checkpoint
from ckmap.io.file_kinds import FileKind, kind_of
from ckmap.io.lock import locked, version_of
from ckmap.io.map_file import save_map
from ckmap.io.streaming_input import RecordingFiles
from ckmap.model import InputError, checks
from ckmap.model.grid import name_of
from ckmap.model.map_data import refreshed, table_of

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
    add(
        "--synchronize",
        action="store_true",
        default=None,
        help="estimate and remove each slot's timing offset",
    )
    add(
        "--calibration",
        metavar="auto|none|FILE",
        help="learn the receive chains' responses (the default), take them as ideal, or read them from a "
        "calibration file or another map",
    )
    add(
        "--max-slots",
        type=int,
        metavar="N",
        help="use at most N slots of a cell, evenly spread (default: all)",
    )
    add("--threads", type=int, default=1, metavar="N", help="cells built at once (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="send the cells to this Dask scheduler")
    add(
        "--wait",
        type=float,
        default=WAIT_SECONDS,
        metavar="SECONDS",
        help="give up when the cluster has no worker for this long (default: %(default)g)",
    )
    add_progress_argument(parser)
    add = parser.add_argument_group("message passing").add_argument
    add("--iterations", type=int, metavar="N", help=f"(default: {default.iterations})")
    add("--interferer-paths", type=int, metavar="L", help=f"(default: {default.interferer_paths})")
    add("--start", choices=STARTS, help=f"(default: {default.start})")
    add(
        "--seed",
        type=int,
        metavar="N",
        help=f"of the clustering and the random start (default: {default.seed})",
    )
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Build the cells, write the map and report on it."""
    output: Path | None = args.output or args.update
    if output is None:
        raise InputError("expected -o MAP to write a new map, or --update MAP")
    tables = position_tables(args, len(args.recordings))
    if args.update and kind_of(args.update) is not FileKind.MAP:
        load_map(args.update)  # says what is wrong with it
    check_output(output, FileKind.MAP, [*args.recordings, *tables])
    if args.max_slots is not None:
        checks.positive_int(args.max_slots, "--max-slots")
    checks.positive_float(args.wait, "--wait")

    with ExitStack() as stack:
        checkpoint = stack.enter_context(_sole_use_of(output))
        in_place = args.update and output.is_file() and output.samefile(args.update)
        version = version_of(output) if in_place else None
        earlier = load_map(args.update) if args.update else None
        options = reading_options(args, None if earlier is None else earlier.origin)
        files = RecordingFiles(args.recordings, options, checkpoint.parent, tables, new_site=earlier is None)
        stack.callback(files.close)
        plan = _plan(args, files, earlier)
        built = _build(args, files, plan, checkpoint)
        if version and version != version_of(output):  # by a program that does not take the lock
            raise InputError(f"{output} was changed during the update, and is left as it is now")
        save_map(output, built.channel_map if earlier is None else refreshed(earlier, built.channel_map))
        checkpoint.unlink(missing_ok=True)

    files.notes.warn()
    warn_about_flags(built.channel_map, stacklevel=1)
    for index, reason in itertools.islice(built.failures.items(), _MOST_FAILURES_LISTED):
        report(f"skipped {name_of(index)}: {reason}")
    if len(built.failures) > _MOST_FAILURES_LISTED:
        report(f"skipped {len(built.failures) - _MOST_FAILURES_LISTED:,} more cells")
    print(f"{output}: {_summary(built, 'updated' if args.update else 'built')}", file=summary_stream(output))
    return CELLS_SKIPPED if built.failures else 0


@contextmanager
def _sole_use_of(output: Path) -> Iterator[Path]:
    """Keep other commands away from the map and its checkpoint, and yield the path of that."""
    if is_stream(output):
        with TemporaryDirectory() as directory:
            yield Path(directory, "checkpoint")
        return
    checkpoint = output.with_name(f"{output.name}.checkpoint")
    with locked(output, lambda: report(f"waiting for another command to finish with {output}")):
        while kind_of(checkpoint) not in (None, FileKind.UNKNOWN):  # the name is taken by something else
            checkpoint = checkpoint.with_name(f"{checkpoint.name}_")
        try:
            yield checkpoint
        except BaseException as error:
            if checkpoint.is_file():
                error.add_note(f"finished cells are kept in {checkpoint}, and the same command resumes")
            raise


def _plan(args: argparse.Namespace, files: RecordingFiles, earlier: ChannelMap | None) -> BuildPlan:
    names = ["cell_size", *(field.name for field in fields(BuildSettings))]
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    if args.calibration is not None:
        named = {"auto": "auto", "none": None}
        is_named = args.calibration in named
        given["calibration"] = named[args.calibration] if is_named else load_calibration(args.calibration)
    if earlier is not None:
        return replace(BuildPlan.for_update(files, earlier, **given), origin=files.origin)
    cell_size = given.pop("cell_size", _DEFAULT_CELL_SIZE)
    calibration = given.pop("calibration", "auto")
    return BuildPlan(files, cell_size, BuildSettings(**given), origin=files.origin, calibration=calibration)


def _build(
    args: argparse.Namespace, files: RecordingFiles, plan: BuildPlan, checkpoint_path: Path
) -> BuildReport:
    with (
        connect(args.scheduler, args.wait) as cluster,
        Workers(args.threads, cluster.executor) as workers,
        closing(Checkpoint(checkpoint_path)) as checkpoint,
    ):
        build = ResumableBuild(
            files, plan.learned(args.threads), checkpoint, args.max_slots, cluster.cell_errors
        )
        built = build.run(workers, args.progress)
    if not len(built.channel_map):
        index, reason = next(iter(built.failures.items()))
        raise InputError(f"no cell could be built. {name_of(index).capitalize()}: {reason}")
    return built


def _summary(built: BuildReport, verb: str) -> str:
    table = table_of(built.channel_map)
    path_counts = np.diff(table.offsets["paths"])
    parts = [f"{verb} {len(table):,} cell(s) with {path_counts.mean():.1f} paths on average"]
    if clusters := np.count_nonzero(~built.channel_map.has_place):
        parts.append(f"{clusters:,} of them cluster(s) of slots without a position")
    accuracies = table.columns["expected_accuracy_db"][:]
    if not np.isnan(accuracies).all():
        parts.append(f"median expected accuracy {np.nanmedian(accuracies):.1f} dB")
    if built.num_resumed:
        parts.append(f"resumed {built.num_resumed:,} from the checkpoint")
    if built.failures:
        parts.append(f"skipped {len(built.failures):,}")
    return ", ".join(parts)
