"""Starts the `ckmap` command. It lies outside the package, because importing that can already fail."""

import signal
import sys


def main() -> int:
    """Run the command, with no traceback for a wrong CKMAP_ISA or for Ctrl-C during start-up."""
    # Batch systems stop jobs with SIGTERM. Exiting by an exception removes half-written temporary files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        from ckmap.cli.main import main as run_command

        return run_command()
    except ImportError as error:
        print(f"ckmap: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
