"""Check an output before any long work, and keep messages out of it."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from ckmap.io.atomic import descriptor_of, is_stream, scratch_directory
from ckmap.io.file_kinds import FileKind, check_replaceable
from ckmap.model import InputError


def check_output(output: Path, kind: FileKind, inputs: Iterable[Path] = (), option: str = "--output") -> None:
    """Refuse an output that cannot be written, or would replace an input or a file of another kind."""
    for path in inputs:
        if output.is_file() and path.exists() and output.samefile(path):
            raise InputError(f"{option}: expected a file that is not also an input, got {output}")
    if is_stream(output):
        return
    if output.exists() and not output.is_file():
        raise InputError(f"{option}: expected the name of a file, got the directory or disk {output}")
    directory = scratch_directory(output)
    if not (directory.is_dir() and os.access(directory, os.W_OK)):
        raise InputError(
            f"{option}: expected a file in a directory that exists and is writable, got {output}"
        )
    check_replaceable(output, kind, option)


def summary_stream(*outputs: Path | None) -> TextIO:
    """Return where a command prints its results: standard output, unless a file goes there."""
    return sys.stderr if any(output and descriptor_of(output) == 1 for output in outputs) else sys.stdout
