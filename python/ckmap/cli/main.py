"""Learn channel knowledge maps from received pilots, and estimate channels with them."""

import argparse
import functools
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from ckmap.cli.console import report
from ckmap.kernels.loader import instruction_set
from ckmap.model import CkmapWarning
from ckmap.version import __version__

# Each is a module of this package with add_arguments(parser) and run(args) -> exit status.
COMMANDS = ("demo", "simulate", "build", "estimate", "inspect", "reproduce")

_FAILED, _WRONG_USAGE, _INTERRUPTED, _BROKEN_PIPE = 1, 2, 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        report(f"error: {message} (see {self.prog} --help)")
        raise SystemExit(_WRONG_USAGE)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(prog="ckmap", description=__doc__)
    parser.add_argument("--version", action="version", version=f"ckmap {__version__} ({instruction_set()})")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"ckmap.cli.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name need not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args = make_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", CkmapWarning)
            report_once = functools.cache(report)
            warnings.showwarning = lambda message, *_, **__: report_once(f"warning: {message}")
            status: int = args.run(args)
        print(end="", flush=True)  # a closed pipe shows here, where it can still be handled
        return status
    except BrokenPipeError:
        _settle_standard_output()
        return _BROKEN_PIPE
    except KeyboardInterrupt as interrupt:
        report(_with_notes("interrupted", interrupt))
        return _INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        _settle_standard_output()
        report(_with_notes(f"error: {_describe(error)}", error))
        return _FAILED


def _settle_standard_output() -> None:
    """Python flushes it once more as it exits, and would complain of a closed pipe or a full disk."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    if isinstance(error, ValueError | OSError | ImportError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error} (python -X dev -m ckmap ... shows where)"


def _with_notes(text: str, error: BaseException) -> str:
    return "; ".join([text, *getattr(error, "__notes__", ())])
