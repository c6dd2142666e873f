"""Run many tasks here, on threads or on any executor, with only a few of them in memory at once."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from queue import SimpleQueue
from types import TracebackType
from typing import Any, Self, TypeVar

from ckmap.model import InputError, checks

Tag = TypeVar("Tag")
Result = TypeVar("Result")

_MAX_THREADS = 4_096


class Workers:
    """A context in which tasks run: on the caller's executor, on our own threads, or in this thread.

    Threads live no longer than the context, so that a later fork finds none. A caller's executor is left
    running.
    """

    def __init__(self, threads: int, executor: Executor | None) -> None:
        threads = checks.positive_int(threads, "threads", _MAX_THREADS)
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise InputError(f"executor: expected a concurrent.futures.Executor or None, got {executor!r}")
        self._own_pool = ThreadPoolExecutor(threads, "ckmap") if executor is None and threads > 1 else None
        self._executor = executor if executor is not None else self._own_pool
        # One task waits behind each running one, so that no worker idles while the next cell is read.
        self._max_in_flight = 2 * max(threads, 1 if executor is None else _size_of(executor))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._own_pool is not None:
            self._own_pool.shutdown(cancel_futures=True)

    def submit(self, function: Callable[[Any], Result], task: object) -> Future[Result]:
        """Start `function(task)`. With neither threads nor an executor it is finished on return."""
        if self._executor is None:
            return finished_future(function(task))
        return self._executor.submit(function, task)

    def as_completed(
        self, submissions: Iterable[tuple[Tag, Future[Result]]]
    ) -> Generator[tuple[Tag, Future[Result]], None, None]:
        """Yield futures as they finish, drawing on the lazy `submissions` only while there is room.

        Closing the generator cancels those that have not started.
        """
        in_flight: dict[Future[Result], Tag] = {}
        done: SimpleQueue[Future[Result]] = SimpleQueue()

        def drain(down_to: int) -> Iterator[tuple[Tag, Future[Result]]]:
            while len(in_flight) > down_to or not done.empty():
                future = done.get()
                yield in_flight.pop(future), future

        try:
            for tag, future in submissions:
                in_flight[future] = tag
                future.add_done_callback(done.put)
                yield from drain(self._max_in_flight - 1)
            yield from drain(0)
        finally:
            for future in in_flight:
                future.cancel()


def finished_future(result: Result) -> Future[Result]:
    """Wrap a result that is known already, so that it can queue with those that are not."""
    future: Future[Result] = Future()
    future.set_result(result)
    return future


def in_order(results: Iterable[tuple[int, Result]]) -> Iterator[Result]:
    """Yield results that are numbered from 0 in that order, holding back those that come early."""
    early: dict[int, Result] = {}
    awaited = 0
    for number, result in results:
        early[number] = result
        while awaited in early:
            yield early.pop(awaited)
            awaited += 1


def with_progress(items: Iterable[Result], total: int, unit: str, shown: bool) -> Iterator[Result]:
    """Pass `items` on, counting them in a bar on standard error if `shown`."""
    if shown:
        from tqdm import tqdm

        with tqdm(items, total=total, unit=unit) as bar:
            yield from bar
    else:
        yield from items


def _size_of(executor: Any) -> int:
    """Guess how many tasks run at once. `Executor` has no public way to tell; only speed depends on it."""
    if isinstance(size := getattr(executor, "_max_workers", None), int):  # the standard library's pools
        return size
    if hasattr(client := getattr(executor, "_client", executor), "nthreads"):  # Dask
        return int(sum(client.nthreads().values()))
    return min(os.cpu_count() or 1, 8)
