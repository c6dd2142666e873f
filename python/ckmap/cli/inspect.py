"""Summarise a map, draw it, or export its paths."""

import argparse
import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.channel_map import ChannelMap, load_map
from ckmap.cli.chains import radio_lines
from ckmap.cli.outputs import check_output, summary_stream
from ckmap.io import save_paths_csv
from ckmap.io.atomic import atomic_write, is_stream
from ckmap.io.file_kinds import FileKind
from ckmap.model import AntennaArray, CellFlag, CkmapWarning, InputError, Paths, checks
from ckmap.model.grid import CLUSTER_ROW, centres_of, name_of
from ckmap.model.map_data import chosen_row, table_of
from ckmap.model.paths import why_no_angles
from ckmap.plotting import map_figure

_PICTURE_FORMATS = (".png", ".pdf", ".svg")
_CELL_HEADER = (
    *("x (m)", "y (m)", "slots", "paths", "power (dB)", "noise (dB)", "accuracy (dB)"),
    *("iterations", "converged", "interferer activity", "flags"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", type=Path, metavar="MAP", help="a map file")
    parser.add_argument(
        "--plot", type=Path, metavar="PNG", help="draw the site and a cell's paths (.png, .pdf or .svg)"
    )
    parser.add_argument("--csv", type=Path, metavar="CSV", help="export the paths of every cell")
    chosen = parser.add_mutually_exclusive_group()
    chosen.add_argument(
        "--position",
        type=float,
        nargs=2,
        metavar=("X", "Y"),
        help="list and draw the paths of the cell here, in metres (default: draw the busiest cell)",
    )
    chosen.add_argument("--cluster", type=int, metavar="N", help="likewise for a cluster, which has no place")
    parser.add_argument(
        "--max-cells",
        type=int,
        default=40,
        metavar="N",
        help="cells to list, flagged ones first (default 40)",
    )


def run(args: argparse.Namespace) -> int:
    max_cells = checks.bounded_int(args.max_cells, "--max-cells", 0)
    channel_map = load_map(args.map)
    picture_format = "png"
    if args.plot:
        if args.plot.suffix or not is_stream(args.plot):
            suffix = checks.one_of(args.plot.suffix.lower(), "the suffix of --plot", _PICTURE_FORMATS)
            picture_format = suffix.removeprefix(".")
        check_output(args.plot, FileKind.PICTURE, [args.map], "--plot")
    if args.csv:
        check_output(args.csv, FileKind.PATHS, [args.map], "--csv")
        if args.plot and args.plot.resolve() == args.csv.resolve() and not is_stream(args.csv):
            raise InputError(f"--csv: expected another file than that of --plot, got {args.csv}")
    row = chosen_row(channel_map, args.position, args.cluster)

    # Files first, so that a reader who closes the pipe early still gets them.
    if args.csv:
        save_paths_csv(args.csv, channel_map)
        if channel_map.calibration is not None:
            warnings.warn(
                f"{args.csv}: the paths refer to the map's calibration, which this file does not hold. For a "
                "program that takes paths alone, build with --calibration none",
                CkmapWarning,
                stacklevel=1,
            )
    if args.plot:
        with atomic_write(args.plot) as temporary:
            figure = map_figure(channel_map, args.position, cluster=args.cluster)
            figure.savefig(temporary, format=picture_format)
    with contextlib.redirect_stdout(summary_stream(args.csv, args.plot)):
        _print_report(args, channel_map, row, max_cells)
    return 0


def _print_report(args: argparse.Namespace, channel_map: ChannelMap, row: int | None, max_cells: int) -> None:
    print(*_summary(channel_map), sep="\n")
    if row is None:
        _print_cells(channel_map, _rows_to_list(channel_map)[:max_cells])
        if len(channel_map) > max_cells:
            option = "--position" if channel_map.has_place.any() else "--cluster"
            print(f"and {len(channel_map) - max_cells:,} more cells: see --max-cells and {option}")
    else:
        _print_cells(channel_map, np.array([row]))
        _print_paths(channel_map.cell(row).paths)
    for output in filter(None, (args.csv, args.plot)):
        print(f"wrote {output}")


def _summary(channel_map: ChannelMap) -> Iterator[str]:
    table, indices, size = table_of(channel_map), channel_map.subcarriers, channel_map.cell_size
    array = channel_map.array
    method = channel_map.method if channel_map.method.isprintable() else repr(channel_map.method)
    placed = table.indices[channel_map.has_place]
    if len(placed) or not len(table):
        yield f"cells        {len(placed):,} of {size:g} m"
    if len(placed) < len(table):
        yield f"clusters     {len(table) - len(placed):,} of like slots that had no position"
    yield f"method       {method}, up to {channel_map.num_paths} paths"
    yield f"array        {array}{_extent(array)}"
    if not array.has_angles:
        yield f"angles       none, since {why_no_angles(array)}"
    yield (
        f"subcarriers  {len(indices)} pilots from index {indices.min()} to {indices.max()}, "
        f"spacing {channel_map.subcarrier_spacing / 1e3:g} kHz"
    )
    yield from radio_lines(channel_map)
    if channel_map.origin:
        yield f"origin       latitude {channel_map.origin[0]}, longitude {channel_map.origin[1]}"
    if not len(table):
        return
    if len(placed):
        low, high = placed.min(axis=0) * size, (placed.max(axis=0) + 1) * size
        yield f"extent       x {low[0]:.10g} to {high[0]:.10g} m, y {low[1]:.10g} to {high[1]:.10g} m"
    yield f"slots        {_spread(table.columns['num_slots'][:], '.10g')} in a cell"
    yield f"paths        {_spread(np.diff(table.offsets['paths']), 'g')} in a cell"
    accuracy = table.columns["expected_accuracy_db"][:]
    if not np.isnan(accuracy).all():
        yield f"accuracy     {_spread(accuracy[~np.isnan(accuracy)], '.1f')} dB expected on unseen slots"
    yield f"converged    {np.count_nonzero(table.columns['converged'][:]):,} of {len(table):,} cells"
    counts = {flag.name: np.count_nonzero(table.columns["flags"][:] & flag.value) for flag in CellFlag}
    yield "flags        " + (", ".join(f"{name} in {n:,}" for name, n in counts.items() if n) or "none")


def _extent(array: AntennaArray) -> str:
    if array.kind == "panel":
        return f", {array.horizontal_spacing:g} x {array.vertical_spacing:g} wavelengths apart"
    if (positions := array.element_positions) is None:
        return ""
    return (
        f", spanning {' x '.join(f'{size:.4g}' for size in np.ptp(positions, axis=0).round(3))} wavelengths"
    )


def _spread(values: NDArray[Any], style: str) -> str:
    return f"{values.min():{style}} to {values.max():{style}} (median {np.median(values):{style}})"


def _rows_to_list(channel_map: ChannelMap) -> checks.IntArray:
    return np.argsort(table_of(channel_map).columns["flags"][:] == 0, kind="stable")


def _print_cells(channel_map: ChannelMap, rows: checks.IntArray) -> None:
    lines = []
    for row in rows:
        cell = channel_map.cell(row)
        index = channel_map.cell_indices[row]
        place = [f"{coordinate:.10g}" for coordinate in centres_of(index, channel_map.cell_size)]
        lines.append(
            [
                *((name_of(index), "-") if index[1] == CLUSTER_ROW else place),
                str(cell.num_slots),
                str(len(cell.paths)),
                _decibels(cell.paths.powers.sum()),
                _decibels(cell.noise_variance),
                "-" if cell.expected_accuracy_db is None else f"{cell.expected_accuracy_db:.1f}",
                str(cell.iterations),
                "yes" if cell.converged else "no",
                " ".join(f"{share:.2f}" for share in cell.interferer_activity) or "-",
                cell.flags.name or "-",
            ]
        )
    _print_table(_CELL_HEADER, lines)


def _print_paths(paths: Paths) -> None:
    columns = {"delay (ns)": paths.delays * 1e9}
    if paths.array.has_angles:
        columns |= {
            "azimuth (deg)": np.degrees(paths.azimuths),
            "elevation (deg)": np.degrees(paths.elevations),
        }
    lines = [
        [str(number), *(f"{value:.1f}" for value in values), _decibels(power)]
        for number, (*values, power) in enumerate(zip(*columns.values(), paths.powers, strict=True))
    ]
    _print_table(("path", *columns, "power (dB)"), lines)


def _print_table(header: Sequence[str], lines: Sequence[Sequence[str]]) -> None:
    if not lines:
        return
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    print()
    for line in (header, *lines):
        print("  ".join(text.rjust(width) for text, width in zip(line, widths, strict=True)))


def _decibels(power: float) -> str:
    return f"{10 * math.log10(power):.1f}" if power > 0 else "-"
