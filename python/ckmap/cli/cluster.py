"""The connection to a Dask cluster."""

import contextlib
import logging
import pkgutil
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ckmap.cli.console import report
from ckmap.model import InputError
from ckmap.version import __version__

WAIT_SECONDS = 60.0

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 60
_CLOSE_SECONDS = 2
_POLL_SECONDS = 0.5
# Looked up by a function of the standard library: one of ours could not be unpickled where ckmap is missing.
_VERSION_NAME = "ckmap:__version__"

Result = TypeVar("Result")


class Cluster(NamedTuple):
    """Where cells go, and the errors by which it blames one cell."""

    executor: Executor | None = None
    cell_errors: tuple[type[Exception], ...] = ()


@contextlib.contextmanager
def connect(address: str | None, wait_seconds: float = WAIT_SECONDS) -> Iterator[Cluster]:
    """Connect to a scheduler, and give up whenever it has had no worker for `wait_seconds`.

    Without an address, cells are built here.
    """
    if address is None:
        yield Cluster()
        return
    if not address.strip():
        raise InputError("--scheduler: expected an address such as tcp://HOST:8786, got an empty one")
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install ckmap with its [distributed] extra") from None

    client, deserted = _client(distributed, address), threading.Event()
    try:
        _aside(partial(_check_scheduler, client), _ANSWER_SECONDS)
        if not _aside(partial(_has_worker, client, address, wait_seconds, threading.Event()), None):
            deserted.set()
            raise CancelledError
        _aside(partial(_check_workers, client), _ANSWER_SECONDS)
        with _watching(client, address, wait_seconds, deserted):
            # pure=False spares Dask from hashing every cell's samples to name its task.
            yield Cluster(client.get_executor(pure=False), (distributed.KilledWorker,))
    except Exception as error:
        if deserted.is_set():
            problem = f"{address} has had no worker for {wait_seconds:g} s. Start one, or raise --wait"
        elif isinstance(error, CancelledError) or client.status != "running":
            problem = f"lost the connection to {address}"
        else:
            raise
        raise ConnectionError(f"--scheduler: {problem}") from error
    finally:
        with contextlib.suppress(Exception):
            _aside(client.close, _CLOSE_SECONDS)


def _aside(call: Callable[[], Result], seconds: float | None) -> Result:
    """Wait for a call that runs on a thread of its own.

    Dask's blocking calls do not survive Ctrl-C, and some of them wait forever for a peer that says nothing.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    if not wait([outcome], seconds).done:
        raise TimeoutError(f"the cluster gave no answer within {seconds:g} s")
    return outcome.result()


def _client(distributed: Any, address: str) -> Any:
    # Dask logs tracebacks for failures that it also raises, and those are reported in one line.
    for name in ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    # A client that failed to start would try to close as Python ends, and wait for its dead event loop.
    client_class = type("Client", (distributed.Client,), {"__del__": lambda client: None})
    start = partial(client_class, address, timeout=_CONNECT_SECONDS, set_as_default=False)
    try:
        return _aside(start, 1.5 * _CONNECT_SECONDS)
    except Exception as error:  # its kind depends on the protocol, and on what answers there
        raise ConnectionError(
            f"--scheduler: cannot connect to {address}: {str(error).rstrip('.') or type(error).__name__}. "
            "Expected the address that the scheduler prints, such as tcp://HOST:8786"
        ) from error


def _check_workers(client: Any) -> None:
    for worker, answer in client.run(pkgutil.resolve_name, _VERSION_NAME, on_error="return").items():
        _check_version(answer, worker)


def _check_scheduler(client: Any) -> None:
    try:
        answer = client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
    except (ImportError, AttributeError) as error:
        answer = error
    _check_version(answer, "the scheduler")


def _check_version(answer: object, machine: str) -> None:
    if answer != __version__:
        raise InputError(
            f"--scheduler: expected ckmap {__version__} on {machine}, got {answer!r}. Install it"
        )


def _has_worker(client: Any, address: str, wait_seconds: float, done: threading.Event) -> bool:
    """Wait for a worker, and return False if none comes in time."""
    if client.nthreads():
        return True
    report(f"waiting up to {wait_seconds:g} s for a worker to join {address}")
    deadline = time.monotonic() + wait_seconds
    while not client.nthreads() and not done.wait(min(_POLL_SECONDS, wait_seconds)):
        if time.monotonic() > deadline:
            return bool(client.nthreads())
    return True


@contextlib.contextmanager
def _watching(client: Any, address: str, wait_seconds: float, deserted: threading.Event) -> Iterator[None]:
    """Close the client if its workers go for good. That cancels the cells, which would wait forever."""
    done = threading.Event()

    def watch() -> None:
        with contextlib.suppress(Exception):  # the build itself reports a lost connection
            while not done.wait(_POLL_SECONDS):
                if not _has_worker(client, address, wait_seconds, done):
                    deserted.set()
                    client.close()
                    return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
