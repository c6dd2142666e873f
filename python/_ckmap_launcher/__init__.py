"""Starts the `ckmap` command. It lies outside the package, because importing that can already fail."""

import signal
import sys
import threading


def main() -> int:
    """Run the command, with no traceback for a wrong CKMAP_ISA or for Ctrl-C during start-up."""
    # Batch systems stop jobs with SIGTERM. Exiting by an exception removes half-written temporary files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    sys.unraisablehook = _repeat_lost_signal
    try:
        from ckmap.cli.main import main as run_command

        return run_command()
    except ImportError as error:
        print(f"ckmap: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _repeat_lost_signal(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception that a signal raises inside a finalizer, and h5py runs many of those."""
    if unraisable.exc_type not in (KeyboardInterrupt, SystemExit):
        sys.__unraisablehook__(unraisable)
        return
    number = signal.SIGINT if unraisable.exc_type is KeyboardInterrupt else signal.SIGTERM
    timer = threading.Timer(0.01, signal.raise_signal, [number])  # at once, it would be lost in this hook
    timer.daemon = True
    timer.start()
