"""Short jobs on threads that end with the call, since threads that are kept do not survive a fork."""

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(work: Callable[[Job], Result], jobs: Sequence[Job], threads: int) -> list[Result]:
    """Return the results in any order, or raise the first error once all threads have stopped.

    The caller works too, unlike with an executor: it starts at once, and its kernels' workspace is warm.
    """
    if threads == 1:
        return [work(job) for job in jobs]
    waiting = list(reversed(jobs))
    results: list[Result] = []
    errors: list[BaseException] = []

    def take_jobs() -> None:
        while not errors:
            try:
                job = waiting.pop()
            except IndexError:
                return
            try:
                results.append(work(job))
            except BaseException as error:  # raised below; Ctrl-C must stop the other threads too
                errors.append(error)

    helpers = [threading.Thread(target=take_jobs) for _ in range(min(threads, len(jobs)) - 1)]
    for helper in helpers:
        helper.start()
    take_jobs()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
    return results
