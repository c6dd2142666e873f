"""A file seen as named arrays whose shapes are known before any is read."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ckmap.model import FileFormatError, InputError, limits
from ckmap.model.checks import FloatArray, IntArray

MANY_ARRAYS = "cell or struct array, whose elements must first be joined with cat"

_MOST_LISTED = 40


class Gaps(NamedTuple):
    """Values that a file declares and does not hold. HDF5 would read them as zeros."""

    stored: FloatArray  # for each index along one axis, the share of its values that is there
    cause: str


@dataclass(frozen=True)
class Variable:
    """One array in a file.

    Attributes:
        name: as the file spells it, after the path of its HDF5 group or MATLAB struct if it has one.
        shape: as the program that wrote it shows it. MATLAB's reversed storage is already undone.
        kind: the type of its values, for messages.
        numeric: whether it holds numbers. Nothing else is ever read.
        load: reads all of it.
        load_part: reads increasing indices along one axis. None if the format cannot.
        is_real: whether its numbers have no imaginary part.
        gaps: what is missing along an axis, or None if nothing is.
        identity: equal for all the names of one array.
        dangling: for a link that leads nowhere, its target.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    numeric: bool
    load: Callable[[], NDArray[Any]]
    load_part: Callable[[int, IntArray], NDArray[Any]] | None = None
    is_real: bool = False
    gaps: Callable[[int], Gaps | None] = lambda axis: None
    identity: Hashable = None
    dangling: str = ""

    @classmethod
    def other(cls, name: str, kind: str, shape: tuple[int, ...] = (), dangling: str = "") -> Variable:
        """Something that is listed in messages, and never read."""

        def load() -> NDArray[Any]:
            raise TypeError(f"{name} holds no numbers")

        return cls(name, shape, kind, False, load, dangling=dangling)

    @property
    def size(self) -> int:
        """Number of values."""
        return math.prod(self.shape)

    @property
    def group(self) -> str:
        """The path of its group or struct with the closing slash, or nothing at the top."""
        return self.name[: self.name.rfind("/") + 1]

    def __str__(self) -> str:
        name = self.name if self.name.isprintable() else repr(self.name)
        size = " x ".join(map(str, self.shape)) or ("scalar" if self.numeric else "")
        return f"{name} ({f'{size} {self.kind}'.strip()})"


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

    def matches(self, name: str, *, prefer_exact: bool = False) -> list[Variable]:
        """Return the variables of a name, whatever its letter case and underscores: at the top, or else in
        any group. With `prefer_exact`, one that is spelled exactly so comes alone.
        """
        name = name.removeprefix("/")
        key, candidates = folded(name), self._by_last_name.get(folded(name).rpartition("/")[2], [])
        return (
            [v for v in candidates if prefer_exact and v.name == name]
            or [v for v in candidates if folded(v.name) == key]
            or [v for v in candidates if folded(v.name).endswith("/" + key)]
        )

    @cached_property
    def _by_last_name(self) -> dict[str, list[Variable]]:
        index: dict[str, list[Variable]] = {}
        for variable in self.variables:
            index.setdefault(folded(variable.name).rpartition("/")[2], []).append(variable)
        return index

    def only(self, name: str, matches: list[Variable]) -> Variable | None:
        """Return the one numeric array among the matches of a name, or None if there are no matches."""
        matches = [variable for variable in matches if variable.numeric] or matches
        if len({variable.identity or variable.name for variable in matches}) > 1:
            names = " or ".join(repr(variable.name) for variable in matches)
            raise self.error(f"{name!r} is ambiguous: it could be {names}. Choose with the variables option")
        if matches and matches[0].dangling:
            raise self.error(describe_link(matches[0]))
        if matches and not matches[0].numeric:
            kind = matches[0].kind
            cure = ". Save it through table2array" if kind in ("table", "timetable") else ""
            raise self.error(f"expected numbers in {name!r}, got {kind}{cure}")
        return matches[0] if matches else None

    def find(self, name: str) -> Variable | None:
        """Return the numeric variable of a name, or None."""
        return self.only(name, self.matches(name))

    def read(self, variable: Variable, limit: int = limits.MAX_SAMPLES) -> NDArray[Any]:
        """Read a whole variable, unless its header declares more than `limit` values."""
        limits.check_limit(variable.size, limit, f"{self.path}: {variable}", "values in memory")
        with reporting_damage(self.path):
            return variable.load().reshape(variable.shape)

    def read_complete(self, variable: Variable) -> NDArray[Any]:
        """Read a whole variable of which no value may be missing."""
        limits.check_limit(variable.size, limits.MAX_SAMPLES, f"{self.path}: {variable}", "values in memory")
        with reporting_damage(self.path):
            gaps = variable.gaps(0) if variable.shape else None
        if gaps is not None:
            raise FileFormatError(f"{self.path}: {variable.name} is incomplete: {gaps.cause}")
        return self.read(variable)


def folded(name: str) -> str:
    """Return a name without what does not matter. MATLAB's dot stands for the slash of a group."""
    return name.casefold().replace("_", "").replace(".", "/")


def describe_link(link: Variable) -> str:
    """Say what is wrong with a dangling link, and how to mend it."""
    return f"{link.name} is a link to {link.dangling}, which is missing. Put that back, or mend the link"


@contextlib.contextmanager
def reporting_damage(path: str) -> Iterator[None]:
    """Turn whatever a parser raises on a broken file into a `FileFormatError` of one line.

    zipfile, zlib and h5py have no common exception for this: a dozen built-in ones have been seen.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, BlockingIOError) or "already open for write" in cause:
            raise FileFormatError(
                f"{path}: the file is still open for writing. Let the program that writes it close it. "
                "If that program has crashed, clear the mark with h5clear -s"
            ) from error
        raise FileFormatError(f"{path}: the file is damaged or truncated ({cause})") from error
