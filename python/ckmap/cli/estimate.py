"""Estimate the channels of a recording with a map.

The slots are read, estimated and written a block at a time. If the recording holds the true channels,
the NMSE is printed.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ckmap.channel_map import ChannelMap, load_map
from ckmap.cli.block_estimates import Result, estimate_blocks
from ckmap.cli.console import add_progress_argument
from ckmap.cli.outputs import check_output, summary_stream
from ckmap.cli.reading_options import (
    add_reading_arguments,
    parse_seconds,
    parse_subcarriers,
    position_tables,
    reading_options,
)
from ckmap.cli.tally import Tally
from ckmap.construction.scheduling import with_progress
from ckmap.io.containers import output_format
from ckmap.io.file_kinds import FileKind
from ckmap.io.recording_reader import RecordingReader, open_recording
from ckmap.io.streaming_output import save_estimate_blocks
from ckmap.model import InputError
from ckmap.model.aperture import TOLERANCE
from ckmap.model.plausibility import warn_if_kilohertz

BLOCK_SAMPLES = 2**19  # 4 MiB in single precision

_RESOURCE_BLOCK = 12  # subcarriers
_SAME_TIME = 1e-7  # seconds: an output time as a user rounds it is scored as its symbol's


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("map", type=Path, metavar="MAP")
    add("recording", type=Path, metavar="RECORDING", help="a .npz, HDF5 or MATLAB file")
    add("-o", "--output", type=Path, required=True, metavar="ESTIMATES", help="a .npz, .h5 or .mat file")
    add("--method", choices=("auto", "mmse-irc"), default="auto", help="(default: auto)")
    add("--synchronize", action="store_true", help="estimate each slot's timing offset")
    add(
        "--position-error",
        type=float,
        default=0.0,
        metavar="METRES",
        help="standard deviation of the positions on each axis (default: 0)",
    )
    add(
        "--output-subcarriers",
        type=parse_subcarriers,
        metavar="INDICES",
        help="where to estimate, as in 0:192 or -96:0,1:97 (default: on the pilots)",
    )
    add(
        "--output-times",
        type=parse_seconds,
        metavar="SECONDS",
        help="when to estimate a grid, as in 0,2.5e-3; later times are predicted (default: at its symbols)",
    )
    add("--covariance", action="store_true", help="also write each slot's interference covariance")
    add(
        "--covariance-rule",
        choices=("subspace", "delay-taps"),
        default="subspace",
        help="how mmse-irc estimates that covariance (default: subspace)",
    )
    add("--threads", type=int, default=1, metavar="N", help="(default: 1)")
    add_progress_argument(parser)
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Write the estimates and report on them."""
    output_format(args.output)
    check_output(args.output, FileKind.ESTIMATES, [args.map, args.recording, *position_tables(args, 1)])
    channel_map = load_map(args.map)
    with open_recording(args.recording, **reading_options(args, channel_map.origin)) as reader:
        _check_same_receiver(reader, channel_map)
        sizes, tally = _outputs(args, reader)
        size = max(BLOCK_SAMPLES // _slot_samples(reader, sizes, args.covariance), args.threads)

        def estimates() -> Iterator[Result]:
            for found, truth in estimate_blocks(channel_map, reader, size, args):
                tally.add(found, truth)
                yield found

        counted = with_progress(estimates(), -(-reader.num_slots // size), "block", args.progress)
        save_estimate_blocks(args.output, counted, reader.num_slots)

    reader.notes.warn()
    shape = ", ".join(f"{count:,} {axis}" for axis, count in ({"slot(s)": reader.num_slots} | sizes).items())
    print(f"{args.output}: {shape}", *tally.lines(), sep="\n", file=summary_stream(args.output))
    return 0


def _outputs(args: argparse.Namespace, reader: RecordingReader) -> tuple[dict[str, int], Tally]:
    """The axes of one slot's estimates, and a tally for them."""
    subcarriers = np.asarray(args.output_subcarriers or reader.subcarriers)
    sizes = {"subcarriers": len(subcarriers), "antennas": reader.array.num_antennas}
    if reader.symbol_times is None:
        if args.output_times:
            raise InputError(f"--output-times: expected resource grids, but {reader.path} has plain slots")
        return sizes, Tally(reader.subcarriers, subcarriers, is_grid=False)
    if args.output_subcarriers:
        raise InputError("--output-subcarriers: expected plain slots. A grid is estimated on all of its own")
    times = np.asarray(args.output_times or reader.symbol_times)
    known, wanted = (np.round(seconds / _SAME_TIME) for seconds in (reader.symbol_times, times))
    return {"port(s)": reader.num_ports, "time(s)": len(times)} | sizes, Tally(known, wanted, is_grid=True)


def _slot_samples(reader: RecordingReader, sizes: dict[str, int], with_covariance: bool) -> int:
    """The size of the largest array that one slot has: its estimates, its truth or its covariances."""
    antennas, band = reader.array.num_antennas, len(reader.subcarriers)
    symbols, matrices = 1, 1
    if reader.symbol_times is not None:
        symbols, matrices = len(reader.symbol_times), math.ceil(band / _RESOURCE_BLOCK) * with_covariance
    return max(
        math.prod(sizes.values()), reader.num_ports * symbols * band * antennas, matrices * antennas**2
    )


def _check_same_receiver(reader: RecordingReader, channel_map: ChannelMap) -> None:
    if reader.subcarrier_spacing != channel_map.subcarrier_spacing:
        warn_if_kilohertz(reader.subcarrier_spacing, reader.path)
    # Element spacings may differ: estimates depend on spatial frequencies alone, and files often omit them.
    arrays = channel_map.array, reader.array
    if any(array.kind == "unknown" for array in arrays):
        described = [f"{array.num_antennas} antennas" for array in arrays]
    else:
        described = [str(array) for array in arrays]
    for name, expected, got in (
        ("array", *described),
        ("subcarrier_spacing", channel_map.subcarrier_spacing, reader.subcarrier_spacing),
    ):
        if got != expected:
            raise InputError(f"{reader.path}: {name}: expected the map's {expected}, got {got}")
    if all(array.kind == "positions" for array in arrays):
        moved = np.subtract(*(np.asarray(array.element_positions) for array in arrays))
        if (distance := np.ptp(moved, axis=0).max()) > TOLERANCE:
            raise InputError(
                f"{reader.path}: element_positions: some are {distance:.3g} wavelengths away from the map's"
            )
