"""Let one command at a time work on a file."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path


@contextlib.contextmanager
def locked(path: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Hold the lock of `path`, calling `on_wait` first if another process has it.

    The lock is on a hidden file beside it, since `path` itself is replaced. It ends with its process, so a
    file that a kill leaves behind locks nothing. Where the system has no locks, nothing is held.
    """
    target = Path(os.path.realpath(path))
    lock_file = target.with_name(f".{target.name[:200]}.lock")
    on_wait = functools.cache(on_wait)  # once, however many others go first
    while True:
        try:
            descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT, 0o666)
        except PermissionError:  # another user's
            descriptor = os.open(lock_file, os.O_RDONLY)
        try:
            _acquire(descriptor, on_wait)
            if _is_named(descriptor, lock_file):  # or its holder removed it, and a newcomer may have another
                try:
                    yield
                finally:
                    with contextlib.suppress(OSError):
                        lock_file.unlink()
                return
        finally:
            os.close(descriptor)


def version_of(path: Path) -> tuple[int, ...]:
    """Return a value that changes when the file is replaced or written to."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _acquire(descriptor: int, on_wait: Callable[[], None]) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        on_wait()
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:  # a network file system without locks
        pass


def _is_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
