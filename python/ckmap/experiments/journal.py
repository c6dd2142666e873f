"""Every finished measurement, on disk, so that an interrupted run can resume."""

import hashlib
import inspect
import json
import math
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from ckmap.experiments.methods import OwnMethods
from ckmap.experiments.sweep import Point, Sweep
from ckmap.io.atomic import atomic_write
from ckmap.version import __version__

_OWN = "own-"


class Journal:
    """A text file with a line for each measurement: a digest of all that it depends on, and its value.

    Lines of other settings are kept and never match. A line that a crash cut short is measured again.
    """

    def __init__(self, path: Path, sweep: Sweep, own: OwnMethods, resume: bool) -> None:
        self._path = path
        self._setting = _digest(__version__, sweep.seed, asdict(sweep.scenario))
        self._sources = {
            (kind, name): _source_of(method)
            for kind, methods in vars(own).items()
            for name, method in methods.items()
        }
        self._values: dict[str, float] = {}
        if resume and path.exists():
            with path.open(encoding="ascii", errors="replace") as lines:
                self._values = dict(filter(None, map(_parse, lines)))
        self._rewrite()

    def get(self, trial: int, point: Point) -> float | None:
        """The measurement, if it was made."""
        return self._values.get(self._key(trial, point))

    def add(self, trial: int, measurements: Iterable[tuple[Point, float]]) -> None:
        """Append measurements to the file."""
        new = {self._key(trial, point): value for point, value in measurements}
        self._values.update(new)
        with self._path.open("a", encoding="ascii") as stream:
            stream.write(_format(new))

    def forget_own_methods(self) -> None:
        """Drop the results of a user's functions: what they call may change without any sign of it here."""
        self._values = {key: value for key, value in self._values.items() if not key.startswith(_OWN)}
        self._rewrite()

    def _key(self, trial: int, point: Point) -> str:
        used = (("builders", point.setting.builder), ("estimators", point.estimator))
        sources = [self._sources[method] for method in used if method in self._sources]
        return (_OWN if sources else "") + _digest(self._setting, trial, point, sources)

    def _rewrite(self) -> None:
        with atomic_write(self._path) as temporary:
            temporary.write_text(_format(self._values), encoding="ascii")


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, default=float).encode()).hexdigest()[:24]


def _source_of(method: object) -> str:
    try:
        return inspect.getsource(method)  # type: ignore[arg-type]
    except (OSError, TypeError):  # typed at a prompt, or not a plain function
        return ""


def _format(values: dict[str, float]) -> str:
    return "".join(json.dumps([key, value]) + "\n" for key, value in values.items())


def _parse(line: str) -> tuple[str, float] | None:
    try:
        key, value = json.loads(line)
        return (key, float(value)) if isinstance(key, str) and math.isfinite(value) else None
    except (ValueError, TypeError):
        return None
