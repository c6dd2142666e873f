"""The options that every command which reads recordings shares."""

import argparse
import re

from ckmap.io.reading_options import ReadingOptions
from ckmap.model import limits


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
        help="read a variable under another name, as in received=rxGrid; OURS= ignores it; repeatable",
    )
    group.add_argument(
        "--axes",
        action="append",
        metavar="[VARIABLE=]ORDER",
        help="axis order of received (default slot,subcarrier,antenna), or of another variable; repeatable",
    )
    group.add_argument("--array-shape", type=_array_shape, metavar="COLUMNSxROWS", help="as in 8x4")
    group.add_argument("--polarizations", type=int, choices=(1, 2), help="of each array element")
    group.add_argument(
        "--element-spacing",
        type=_spacings,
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


def reading_options(args: argparse.Namespace) -> ReadingOptions:
    """Return the keyword arguments of `load_recording` and `open_recording` that `args` asks for."""
    orders = (text.rpartition("=") for text in args.axes or ())
    return ReadingOptions(
        variables=dict(args.variable or ()),
        axes={name or "received": order for name, _, order in orders},
        array_shape=args.array_shape,
        polarizations=args.polarizations,
        element_spacing=args.element_spacing,
        subcarrier_spacing=args.subcarrier_spacing,
        subcarriers=args.subcarriers,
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


def _spacings(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected wavelengths, as in 0.5 or 0.5,0.8, got {text!r}"
        ) from None
