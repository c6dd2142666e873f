"""What the commands share: messages on standard error, and options about where and how they run."""

import argparse
import sys


def report(text: str) -> None:
    """Write one line to standard error. Control characters, which file names can hold, are escaped."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in " ".join(text.split()))
    print(f"ckmap: {line}", file=sys.stderr)


def add_progress_argument(parser: argparse.ArgumentParser) -> None:
    """Add --progress and --no-progress."""
    parser.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        default=sys.stderr.isatty(),
        help="show a bar on standard error (default: only on a terminal)",
    )
