"""Starts the `ckmap` command. It lies outside the package, because importing that can already fail."""

import atexit
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable

_GRACE_SECONDS = 2.0  # for tidying up after a second signal


def main() -> int:
    """Run the command, with no traceback for a wrong CKMAP_ISA or for Ctrl-C at any moment."""
    stop = _Stop()
    # Registered first, so it runs last. After it Python gives the signals back their deadly defaults.
    atexit.register(signal.signal, signal.SIGINT, signal.SIG_IGN)
    try:
        try:
            stop.install()
            from ckmap.cli.main import main as run_command

            return run_command()
        finally:
            stop.is_under_way = True
    except (ImportError, KeyboardInterrupt) as error:
        if stop.number:  # a compiled module turns an interruption of its import into an ImportError
            return 128 + stop.number
        print(f"ckmap: error: {error}", file=sys.stderr)
        return 1


class _Stop:
    """Ends the command on Ctrl-C, and on the SIGTERM by which batch systems stop jobs.

    The first signal raises an exception, which removes half-written files on its way. Another exception
    would break into that, and leave files or locked thread pools behind. So a second signal only sets a
    time limit.
    """

    def __init__(self) -> None:
        self.is_under_way, self.number = False, 0

    def install(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not signal.SIG_IGN:  # as background jobs inherit it
                signal.signal(number, self._on_signal)
        sys.unraisablehook = self._on_lost_exception

    def _on_signal(self, number: int, frame: object) -> None:
        if self.is_under_way:
            _later(_GRACE_SECONDS, os._exit, 128 + number)
            return
        self.is_under_way, self.number = True, number
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def _on_lost_exception(self, unraisable: "sys.UnraisableHookArgs") -> None:
        """Python drops an exception that a signal raises inside a finalizer, and h5py runs many of those."""
        if unraisable.exc_type in (KeyboardInterrupt, SystemExit) and self.number:
            _later(0.01, signal.raise_signal, self.number)  # at once, it would be lost in this hook
            self.is_under_way = False
        elif not self.is_under_way:  # objects that a stop left half-made complain as they go
            sys.__unraisablehook__(unraisable)


def _later(seconds: float, function: Callable[[int], object], argument: int) -> None:
    timer = threading.Timer(seconds, function, [argument])
    timer.daemon = True
    with contextlib.suppress(RuntimeError):  # the interpreter is already ending
        timer.start()
