"""A file seen as named arrays whose shapes are known before any is read."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ckmap.model import FileFormatError, InputError, limits
from ckmap.model.checks import IntArray

_MOST_LISTED = 40


@dataclass(frozen=True)
class Variable:
    """One array in a file.

    Attributes:
        name: as the file spells it, with the path of its HDF5 group if it has one.
        shape: as the program that wrote it shows it. MATLAB's reversed storage is already undone.
        kind: the type of its values, for messages.
        numeric: whether it holds numbers. Nothing else is ever read.
        load: reads all of it.
        load_part: reads increasing indices along one axis. None if the format cannot.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    numeric: bool
    load: Callable[[], NDArray[Any]]
    load_part: Callable[[int, IntArray], NDArray[Any]] | None = None

    @property
    def size(self) -> int:
        """Number of values."""
        return math.prod(self.shape)

    def __str__(self) -> str:
        name = self.name if self.name.isprintable() else repr(self.name)
        return f"{name} ({' x '.join(map(str, self.shape)) or 'scalar'} {self.kind})"


@dataclass(frozen=True)
class Container:
    """The variables of one open file."""

    path: str
    variables: list[Variable]

    def error(self, problem: str) -> FileFormatError:
        """Make the error for something missing or ambiguous, which lists what the file does hold."""
        listed = [str(variable) for variable in self.variables[:_MOST_LISTED]]
        if len(self.variables) > _MOST_LISTED:
            listed.append(f"and {len(self.variables) - _MOST_LISTED} more")
        return FileFormatError(f"{self.path}: {problem}. The file holds: {', '.join(listed) or 'nothing'}")

    def find(self, name: str, *, prefer_exact: bool = False) -> Variable | None:
        """Find a numeric variable whatever its letter case and underscores, at the top or else in a group.

        Several matches are an error, unless `prefer_exact` is set and one is spelled exactly so.
        """
        name = name.removeprefix("/")
        matches = (
            [v for v in self.variables if prefer_exact and v.name == name]
            or [v for v in self.variables if _folded(v.name) == _folded(name)]
            or [v for v in self.variables if _folded(v.name).endswith("/" + _folded(name))]
        )
        if len(matches) > 1:
            names = " or ".join(repr(variable.name) for variable in matches)
            raise self.error(f"{name!r} is ambiguous: it could be {names}. Choose with the variables option")
        if matches and not matches[0].numeric:
            raise self.error(f"expected numbers in {name!r}, got {matches[0].kind}")
        return matches[0] if matches else None

    def read(self, variable: Variable, limit: int = limits.MAX_SAMPLES) -> NDArray[Any]:
        """Read a whole variable, unless its header declares more than `limit` values."""
        limits.check_limit(variable.size, limit, f"{self.path}: {variable}", "values in memory")
        with reporting_damage(self.path):
            return variable.load().reshape(variable.shape)


def _folded(name: str) -> str:
    return name.casefold().replace("_", "")


@contextlib.contextmanager
def reporting_damage(path: str) -> Iterator[None]:
    """Turn whatever a parser raises on a broken file into a `FileFormatError` of one line.

    zipfile, SciPy and h5py have no common exception for this: a dozen built-in ones have been seen.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise FileFormatError(f"{path}: the file is damaged or truncated ({cause})") from error
