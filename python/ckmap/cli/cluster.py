"""The connection to a Dask cluster."""

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from typing import NamedTuple

from ckmap.cli.console import report
from ckmap.model import InputError
from ckmap.version import __version__

_CONNECT_SECONDS = 10


class Cluster(NamedTuple):
    """Where cells go, and the errors by which it blames one cell."""

    executor: Executor | None = None
    cell_errors: tuple[type[Exception], ...] = ()


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Cluster]:
    """Connect to a scheduler and wait for its first worker. Without an address, cells are built here."""
    if address is None:
        yield Cluster()
        return
    if not address.strip():
        raise InputError("--scheduler: expected an address such as tcp://HOST:8786, got an empty one")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install ckmap with its [distributed] extra") from None

    # Dask logs tracebacks for failures that it also raises, and those are reported in one line below.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"--scheduler: cannot connect to {address}: {error}") from error
    with client:
        try:
            if not client.nthreads():
                report(f"waiting for a worker to join {address}")
                client.wait_for_workers(1)
            for worker, version in client.run(_installed_version, on_error="return").items():
                if version != __version__:
                    raise InputError(
                        f"--scheduler: expected ckmap {__version__} on {worker}, got {version!r}"
                    )
            # pure=False spares Dask from hashing every cell's samples to name its task.
            yield Cluster(client.get_executor(pure=False), (distributed.KilledWorker,))
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                lost = ConnectionError(f"--scheduler: lost the connection to {address}")
                lost.__notes__ = getattr(error, "__notes__", [])
                raise lost from error
            raise


def _installed_version() -> str:
    return __version__
