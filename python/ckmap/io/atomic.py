"""Write a file so that its name holds either the old content or all of the new."""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file beside `path`, and rename it to `path` when the block succeeds.

    Close the file inside the block. It has the same suffix, for writers that choose a format by it.
    On any failure it is removed and `path` stays as it was. A symbolic link is written through, and a
    replaced file keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:40]}.{os.urandom(6).hex()}.partial{Path(path).suffix}")
    try:
        if target.exists() and not target.is_file():  # renaming would replace the device or pipe itself
            raise OSError(errno.EISDIR if target.is_dir() else errno.EINVAL, "Not a regular file")
        temporary.touch(exist_ok=False)
        try:
            yield temporary
            with temporary.open("rb+") as stream:
                os.fsync(stream.fileno())  # a full disk may only show here
            with contextlib.suppress(OSError):  # no old file, or a file system without permissions
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        if error.errno is None or error.filename not in (None, temporary, str(temporary)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error  # the name the user knows
