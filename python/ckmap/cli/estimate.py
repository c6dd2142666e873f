"""Estimate the channels of a recording with a map.

The slots are read, estimated and written a block at a time. If the recording holds the true channels,
the NMSE is printed.
"""

import argparse
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ckmap.channel_map import ChannelMap, load_map
from ckmap.cli.console import add_progress_argument
from ckmap.cli.outputs import check_output, summary_stream
from ckmap.cli.reading_options import (
    add_reading_arguments,
    parse_subcarriers,
    position_tables,
    reading_options,
)
from ckmap.construction.scheduling import with_progress
from ckmap.estimation import ChannelEstimator
from ckmap.io.containers import output_format
from ckmap.io.file_kinds import FileKind
from ckmap.io.recording_blocks import read_blocks
from ckmap.io.recording_reader import RecordingReader, open_recording
from ckmap.io.streaming_output import save_estimate_blocks
from ckmap.model import Estimates, InputError, Recording, SlotFlag
from ckmap.model.accuracy import energy
from ckmap.model.checks import ComplexArray, IntArray
from ckmap.model.plausibility import warn_if_kilohertz

BLOCK_SAMPLES = 2**19  # 4 MiB in single precision


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    add = parser.add_argument
    add("map", type=Path, metavar="MAP")
    add("recording", type=Path, metavar="RECORDING", help="a .npz, HDF5 or MATLAB file")
    add("-o", "--output", type=Path, required=True, metavar="ESTIMATES", help="a .npz, .h5 or .mat file")
    add("--method", choices=("auto", "mmse-irc"), default="auto", help="(default: auto)")
    add("--synchronize", action="store_true", help="estimate each slot's timing offset")
    add(
        "--output-subcarriers",
        type=parse_subcarriers,
        metavar="INDICES",
        help="where to estimate, as in 0:192 or -96:0,1:97 (default: on the pilots)",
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
        estimator = ChannelEstimator(
            channel_map,
            method=args.method,
            threads=args.threads,
            synchronize=args.synchronize,
            output_subcarriers=args.output_subcarriers,
            pilot_subcarriers=reader.subcarriers,
            covariance_rule=args.covariance_rule,
        )
        outputs = np.asarray(args.output_subcarriers or reader.subcarriers)
        tally = _Tally(reader.subcarriers, outputs)

        def estimate(block: Recording, first_slot: int) -> Estimates:
            try:
                estimates = estimator.estimate(
                    block.received, block.pilots, block.positions, return_covariance=args.covariance
                )
            except InputError as error:
                if first_slot:
                    error.add_note(f"slots are counted from slot {first_slot} of the recording")
                raise
            tally.add(estimates, block.channels)
            return estimates

        num_antennas = reader.array.num_antennas
        slot_samples = num_antennas * max(len(reader.subcarriers), len(outputs), num_antennas)
        size = max(BLOCK_SAMPLES // slot_samples, args.threads)
        # Any cell will do for a bad slot without a position, and gives the site's power as its error.
        some_cell = (channel_map.cell_indices[:1].sum(axis=0) + 0.5) * channel_map.cell_size
        starts = range(0, reader.num_slots, size)
        counted = with_progress(
            map(estimate, read_blocks(reader, size, some_cell), starts), len(starts), "block", args.progress
        )
        save_estimate_blocks(args.output, counted, reader.num_slots)

    reader.notes.warn()
    size_line = f"{reader.num_slots:,} slot(s), {len(outputs)} subcarriers, {num_antennas} antennas"
    print(f"{args.output}: {size_line}", *tally.lines(), sep="\n", file=summary_stream(args.output))
    return 0


def _check_same_receiver(reader: RecordingReader, channel_map: ChannelMap) -> None:
    if reader.subcarrier_spacing != channel_map.subcarrier_spacing:
        warn_if_kilohertz(reader.subcarrier_spacing, reader.path)
    # Element spacings may differ: estimates depend on spatial frequencies alone, and files often omit them.
    for name, expected, got in (
        ("array", str(channel_map.array), str(reader.array)),
        ("subcarrier_spacing", channel_map.subcarrier_spacing, reader.subcarrier_spacing),
    ):
        if got != expected:
            raise InputError(f"{reader.path}: {name}: expected the map's {expected}, got {got}")


class _Tally:
    """Running totals over the blocks: flags, and the error wherever the truth is known."""

    def __init__(self, pilots: IntArray, outputs: IntArray) -> None:
        _, self._in_truth, self._in_output = np.intersect1d(pilots, outputs, return_indices=True)
        self._scope = "" if len(self._in_output) == len(outputs) else " on the pilot subcarriers"
        self._flagged: Counter[SlotFlag] = Counter()
        self._error_energy = self._true_energy = 0.0

    def add(self, estimates: Estimates, truth: ComplexArray | None) -> None:
        self._flagged += Counter({flag: np.count_nonzero(estimates.flags & flag.value) for flag in SlotFlag})
        if truth is not None and len(self._in_truth):
            known = truth[:, self._in_truth]
            scored = known.any(axis=(1, 2))  # a bad slot has no truth
            self._error_energy += energy((estimates.channels[:, self._in_output] - known)[scored])
            self._true_energy += energy(known)

    def lines(self) -> Iterator[str]:
        if self._true_energy:
            ratio = self._error_energy / self._true_energy
            yield f"NMSE {10 * math.log10(ratio) if ratio else -math.inf:.2f} dB{self._scope}"
        for flag, count in sorted(self._flagged.items()):
            yield f"{count:,} slot(s) flagged {flag.name}"
