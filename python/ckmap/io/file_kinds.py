"""Tell what an existing file holds, so that an output replaces only its like."""

from enum import Enum
from pathlib import Path

from ckmap.io.containers import detect_format, open_container
from ckmap.io.paths_csv import HEADER
from ckmap.io.reading_options import AXES, SETTINGS
from ckmap.model import FileFormatError, InputError

_PICTURE_STARTS = (b"\x89PNG", b"%PDF")
_SAVED_IN_RECORDINGS = {*AXES, *SETTINGS}


class FileKind(Enum):
    """The values name the kinds in messages."""

    MAP = "a map"
    SIMULATION = "a recording with true channels"
    RECORDING = "a recording"
    ESTIMATES = "a file of estimates"
    PATHS = "a table of paths"
    PICTURE = "a picture"
    TEXT = "a text file"
    ARRAYS = "a file of other data"
    UNKNOWN = "a damaged or unknown file"


def kind_of(path: Path) -> FileKind | None:
    """Return what a file holds, or None if there is nothing to lose: no file, or an empty one."""
    if not path.is_file() or not path.stat().st_size:
        return None
    if detect_format(path) is not None:
        try:
            with open_container(path) as container:
                return _kind_of_arrays({variable.name for variable in container.variables})
        except FileFormatError:
            return FileKind.UNKNOWN
    with path.open("rb") as stream:
        start = stream.read(1024)
    if start.startswith(_PICTURE_STARTS) or b"<svg" in start:
        return FileKind.PICTURE
    if start.startswith(HEADER.partition(",path")[0].encode()):
        return FileKind.PATHS
    return FileKind.UNKNOWN if b"\0" in start else FileKind.TEXT


def check_replaceable(path: Path, kind: FileKind, name: str) -> None:
    """Refuse to write a file of `kind` over one of another kind. `name` is the option that chose `path`."""
    if (found := kind_of(path)) not in (None, kind):
        assert found is not None
        raise InputError(
            f"{name}: will not write {kind.value} over {path}, which is {found.value}. "
            "Choose another name, or delete that file first"
        )


def _kind_of_arrays(names: set[str]) -> FileKind:
    if names >= {"format", "format_version", "cells/indices"}:
        return FileKind.MAP
    if "received" in names:
        is_ours = "channels" in names and names <= _SAVED_IN_RECORDINGS
        return FileKind.SIMULATION if is_ours else FileKind.RECORDING
    is_estimates = names >= {"channels", "error_variance"} and "pilots" not in names
    return FileKind.ESTIMATES if is_estimates else FileKind.ARRAYS
