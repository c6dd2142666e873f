"""What the commands share: messages on standard error, and options about where and how they run."""

import argparse
import os
import sys
from collections.abc import Iterable
from pathlib import Path

from ckmap.model import InputError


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


def check_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    if output.exists() and not output.is_file():
        raise InputError(f"--output: expected the name of a file, got the directory or device {output}")
    directory = Path(os.path.realpath(output)).parent
    if not (directory.is_dir() and os.access(directory, os.W_OK)):
        raise InputError(
            f"--output: expected a file in a directory that exists and is writable, got {output}"
        )
    for path in inputs:
        if output.exists() and output.samefile(path):
            raise InputError(f"--output: expected a file that is not also an input, got {output}")
