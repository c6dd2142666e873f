"""Write a file so that its name holds either the old content or all of the new."""

import contextlib
import errno
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

_MOST_LINKS = 40
_OWNER_ACCESS = stat.S_IRUSR | stat.S_IWUSR


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file, which takes the place of `path` when the block succeeds.

    Close the file inside the block. It has the same suffix, for writers that choose a format by it.
    On any failure it is removed and `path` stays as it was. On return the new file is on the disk, under
    its name. A symbolic link is written through, and a replaced file keeps its permissions. A pipe or a
    device such as standard output is not replaced, but gets a copy.
    """
    target = Path(os.path.realpath(path))
    name = f".{target.stem[:40]}.{os.urandom(6).hex()}.partial{Path(path).suffix}"
    temporary = scratch_directory(path) / name
    try:
        with _copying(temporary, Path(path)) if is_stream(path) else _replacing(temporary, target):
            yield temporary
    except OSError as error:
        if error.errno is None or error.filename not in (None, temporary, str(temporary)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error  # the name the user knows
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def descriptor_of(path: str | os.PathLike[str]) -> int | None:
    """Return the open descriptor that a name such as /dev/stdout stands for, or None."""
    link = Path(path)
    for _ in range(_MOST_LINKS):
        link = Path(os.path.realpath(link.parent), link.name)
        if match := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()})/fd/(\d+)", str(link)):
            return int(match[1])
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    return None


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a pipe, a character device, or an open descriptor, wherever that is redirected."""
    return Path(path).is_fifo() or Path(path).is_char_device() or descriptor_of(path) is not None


def scratch_directory(path: str | os.PathLike[str]) -> Path:
    """Return where the temporary files of an output go: beside it, unless it is a stream."""
    return Path(tempfile.gettempdir()) if is_stream(path) else Path(os.path.realpath(path)).parent


@contextlib.contextmanager
def _replacing(temporary: Path, target: Path) -> Iterator[None]:
    if target.exists() and not target.is_file():
        raise OSError(errno.EISDIR if target.is_dir() else errno.EINVAL, "Not a regular file")
    old = target.stat() if target.exists() else None
    temporary.touch(0o666 if old is None else _OWNER_ACCESS, exist_ok=False)
    if old is not None:
        _inherit(temporary, old, _OWNER_ACCESS)
    yield
    with temporary.open("rb+") as stream:
        if old is not None:
            _inherit(temporary, old, 0)
        os.fsync(stream.fileno())  # a full disk may only show here
    temporary.replace(target)
    with contextlib.suppress(OSError):  # Windows and some file systems cannot sync a directory
        directory = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)


def _inherit(temporary: Path, old: os.stat_result, extra_mode: int) -> None:
    """Take over the owner, the group and the permissions, as far as we and the file system may."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if hasattr(os, "chown") else ():
        with contextlib.suppress(OSError):
            os.chown(temporary, owner, group)
    with contextlib.suppress(OSError):
        temporary.chmod(stat.S_IMODE(old.st_mode) | extra_mode)


@contextlib.contextmanager
def _copying(temporary: Path, path: Path) -> Iterator[None]:
    temporary.touch(_OWNER_ACCESS, exist_ok=False)
    yield
    # Opening /dev/stdout anew would empty the file that the shell appends to.
    descriptor = descriptor_of(path)
    sink = path.open("wb") if descriptor is None else os.fdopen(os.dup(descriptor), "wb")
    with sink, temporary.open("rb") as source:
        shutil.copyfileobj(source, sink)
