"""The options that every command which reads recordings shares."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

from ckmap.io.geography import Origin
from ckmap.io.reading_options import ReadingOptions
from ckmap.model import InputError, limits


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that name variables, give axis orders and supply settings."""
    # argparse would take "-96:96" for an option, and has no public way to say otherwise.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group = parser.add_argument_group("reading other files", "A setting given here overrides the file's.")
    group.add_argument(
        "--variable",
        action="append",
        type=_renaming,
        metavar="OURS=YOURS",
        help="read a variable under another name, as in received=rxGrid; "
        "received=I,Q joins two parts, and OURS= ignores it; repeatable",
    )
    group.add_argument(
        "--axes",
        action="append",
        metavar="[VARIABLE=]ORDER",
        help="axis order of received (default slot,subcarrier,antenna), or of another variable; repeatable",
    )
    group.add_argument("--array-shape", type=_array_shape, metavar="COLUMNSxROWS", help="as in 8x4")
    group.add_argument(
        "--element-positions",
        type=Path,
        metavar="CSV",
        help="for any other array: a table of the elements' x, y and z in wavelengths",
    )
    group.add_argument(
        "--unknown-array", type=int, metavar="ANTENNAS", help="for an array whose geometry is unknown"
    )
    group.add_argument("--polarizations", type=int, choices=(1, 2), help="of each array element")
    group.add_argument(
        "--element-spacing",
        type=_numbers("wavelengths, as in 0.5 or 0.5,0.8"),
        metavar="H[,V]",
        help="in wavelengths (default: the file's, or 0.5)",
    )
    group.add_argument("--subcarrier-spacing", type=float, metavar="HZ", help="as in 30e3, whatever the comb")
    group.add_argument(
        "--subcarriers",
        type=parse_subcarriers,
        metavar="INDICES",
        help="of the pilots, as numbers and START:STOP[:STEP] without STOP, as in 0:192:2 or -96:0,1:97",
    )
    group.add_argument(
        "--symbol-times",
        type=parse_seconds,
        metavar="SECONDS",
        help="of a grid's symbols, as in 71.4e-6,392.9e-6 (default: the file's, or consecutive symbols)",
    )
    group.add_argument(
        "--positions",
        action="append",
        type=Path,
        metavar="CSV",
        help="take the positions from a table with a row for each slot, and columns x and y, or latitude and "
        "longitude; once for each recording",
    )
    group.add_argument(
        "--origin",
        type=_numbers("degrees, as in 48.137,11.575"),
        metavar="LAT,LON",
        help="of the position (0, 0) (default: the map's, or for a new map a fix in the middle)",
    )


def position_tables(args: argparse.Namespace, num_recordings: int) -> list[Path]:
    """Return the CSV file of each recording, or none at all."""
    tables: list[Path] = args.positions or []
    if len(tables) not in (0, num_recordings):
        raise InputError(
            f"--positions: expected one for each of {num_recordings} recording(s), got {len(tables)}"
        )
    return tables


def reading_options(args: argparse.Namespace, map_origin: Origin | None = None) -> ReadingOptions:
    """Return the keyword arguments of `load_recording` that `args` asks for, with the first CSV file."""
    if map_origin and args.origin and tuple(args.origin) != map_origin:
        raise InputError(f"--origin: expected the map's {map_origin}, got {tuple(args.origin)}. Leave it out")
    orders = (text.rpartition("=") for text in args.axes or ())
    return ReadingOptions(
        variables=dict(args.variable or ()),
        axes={name or "received": order for name, _, order in orders},
        array_shape=args.array_shape,
        element_positions=args.element_positions,
        unknown_array=args.unknown_array,
        polarizations=args.polarizations,
        element_spacing=args.element_spacing,
        subcarrier_spacing=args.subcarrier_spacing,
        subcarriers=args.subcarriers,
        symbol_times=args.symbol_times,
        positions=args.positions[0] if args.positions else None,
        origin=args.origin or map_origin,
    )


def parse_subcarriers(text: str) -> list[int]:
    """Parse comma-separated indices and START:STOP[:STEP] ranges, as an argparse type."""
    try:
        bounds = [[int(number) for number in part.split(":")] for part in text.split(",")]
        ranges = [range(*part) if len(part) > 1 else range(part[0], part[0] + 1) for part in bounds]
        count = sum(map(len, ranges))
    except (ValueError, TypeError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"expected indices such as 0:192:2 or -96:0,1:97, got {text!r}"
        ) from None
    if not 0 < count <= limits.MAX_SUBCARRIERS:
        raise argparse.ArgumentTypeError(f"expected 1 to {limits.MAX_SUBCARRIERS:,} indices, got {count:,}")
    return [index for indices in ranges for index in indices]


def _renaming(text: str) -> tuple[str, str]:
    ours, separator, yours = text.partition("=")
    if not separator:
        raise argparse.ArgumentTypeError(f"expected OURS=YOURS, as in received=rxGrid, got {text!r}")
    return ours.lower().replace("-", "_"), yours


def _array_shape(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+) *[xX,] *(\d+)", text.strip())
    if match is None:
        raise argparse.ArgumentTypeError(f"expected COLUMNSxROWS, as in 8x4, got {text!r}")
    return int(match[1]), int(match[2])


def _numbers(expected: str) -> Callable[[str], list[float]]:
    def parse(text: str) -> list[float]:
        try:
            return [float(number) for number in text.split(",")]
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {expected}, got {text!r}") from None

    return parse


parse_seconds = _numbers("seconds, as in 0,250e-6")
