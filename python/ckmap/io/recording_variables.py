"""Find the variable of a file that plays each role in a recording."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.io.containers import Container, Variable
from ckmap.io.containers.base import describe_link, folded
from ckmap.io.containers.complex_parts import PART_NAMES, paired, part_names
from ckmap.io.reading_options import AXES, SETTINGS, ReadingOptions
from ckmap.model import CkmapWarning, FileFormatError, InputError, checks

_COORDINATES = ("lat", "lon", "latitude", "longitude")


class RecordingVariables:
    """A file's variables by role, under ckmap's names or those of the options.

    Attributes:
        received: the signal. Where a name occurs in several groups, the one nearest to it counts.
    """

    def __init__(self, container: Container, options: ReadingOptions) -> None:
        self.container, self._options = container, options
        self._renamed = options.get("variables") or {}
        self._home: str | None = None
        self.received = self.required("received")
        self._home = self.received.group

    def optional(self, role: str) -> Variable | None:
        """Return the variable that plays a role, unless it is absent, switched off, or MATLAB's empty []."""
        name = self._renamed.get(role, role)
        if not name:
            return None
        variable = self._find(name, role) or (self._find_parts(name, role) if role in AXES else None)
        if variable is None and role in self._renamed:
            raise self.container.error(f"there is no variable {name!r} to read {role} from")
        return variable if variable and (variable.size or role == "received") else None

    def required(self, role: str) -> Variable:
        """Return the variable that plays a role, or say how to supply it."""
        variable = self.optional(role)
        if variable is None:
            remedy = f"Name its variable with the variables option (--variable {role}=NAME)"
            if role in SETTINGS:
                remedy += f", or supply it with the {role} option (--{role.replace('_', '-')})"
            if role == "array_shape":
                remedy += ". If the array is no uniform panel, give --element-positions or --unknown-array"
            links = [describe_link(link) for link in self.container.variables if link.dangling]
            raise self.container.error(f"{role} is missing. {links[0] if links else remedy}")
        return variable

    def is_stray(self, role: str, variable: Variable) -> bool:
        """Whether a variable that does not fit its role may be left out, with a warning given here.

        It may if it only shares the role's name and lies in another group, as a radio's `channels` does.
        """
        if role in self._renamed or (self._home or "").startswith(variable.group):
            return False
        self.warn(f"{variable} does not fit as {role}, and is ignored. To say so, give --variable {role}=")
        return True

    def setting(self, role: str, counts: tuple[int, ...], default: ArrayLike | None = None) -> NDArray[Any]:
        """Return a setting as a vector: from the options, else the file, else the default."""
        expected = f"{' or '.join(map(str, counts))} value(s)"
        if (option := self._options.get(role)) is not None:
            values = checks.as_array(option, role)
            if values.size not in counts:
                raise InputError(f"{role}: expected {expected}, got {values.size}")
            return values.ravel()
        variable = self.required(role) if default is None else self.optional(role)
        if variable is not None:
            if variable.size in counts and variable.size == max(variable.shape, default=1):
                return self.container.read_complete(variable).ravel()
            if default is None or not self.is_stray(role, variable):
                raise self.container.error(f"expected {expected} in {role}, got {variable}")
        return np.asarray(default).ravel()

    def likely_parts(self) -> str:
        """Return the names to suggest for the two parts of a `received` that is real."""
        name = folded(self.received.name)
        partners = {name.removesuffix(re) + im for re, im in PART_NAMES if name.endswith(re)}
        partners |= {name + im for _, im in PART_NAMES}
        partner = next((v.name for v in self.container.variables if folded(v.name) in partners), None)
        return f"{self.received.name},{partner}" if partner else "I,Q"

    def warn_of_dangling_links(self) -> None:
        """Any of them may have led to an optional variable, or to a group of them."""
        switched_off = {folded(role) for role, name in self._renamed.items() if not name}
        for link in self.container.variables:
            if link.dangling and folded(link.name).rpartition("/")[2] not in switched_off:
                self.warn(f"{describe_link(link)}. It is read as absent")

    def warn_of_unread_positions(self, shape: tuple[int, ...]) -> None:
        """A file need not have positions, but a variable of their size may be them under another name."""
        if "positions" in self._renamed:
            return
        sizes = {count * axes for count in (shape[0], math.prod(shape)) for axes in (2, 3)}
        ours = {folded(name) for name in (*AXES, *SETTINGS, *self._renamed.values()) if name}
        for variable in self.container.variables:
            leaf = folded(variable.name.removeprefix(variable.group))
            fits = variable.size in sizes and (shape[0] in variable.shape or shape[0] == 1)
            if variable.is_real and (fits or leaf in _COORDINATES) and leaf not in ours:
                self.warn(
                    f"there are no positions, but there is {variable}. If it holds them, name it with the "
                    "variables option (--variable positions=NAME, or latitude=NAME and longitude=NAME). "
                    "To say that there are none, give --variable positions="
                )
                return

    def warn(self, text: str) -> None:
        """Warn about this file."""
        warnings.warn(f"{self.container.path}: {text}", CkmapWarning, stacklevel=1)

    def _find(self, name: str, role: str) -> Variable | None:
        named = role in self._renamed
        matches = self.container.matches(name, prefer_exact=named)
        if self._home is not None and not (named and len(matches) == 1):
            matches = self._nearest(matches)
        if not named and role in ("interferer_pilots", "channels"):
            matches = [variable for variable in matches if not variable.dangling]
        try:
            return self.container.only(name, matches)
        except FileFormatError:
            if role != "received" and all(self.is_stray(role, variable) for variable in matches):
                return None
            raise

    def _nearest(self, matches: list[Variable]) -> list[Variable]:
        """Keep those closest to the signal's group, and none from the group of another such signal."""
        home, leaf = self._home or "", self.received.name.removeprefix(self.received.group)
        others = tuple(
            v.group
            for v in self.container.variables
            if v.name == v.group + leaf
            and not home.startswith(v.group)
            and (v.identity or v.name) != (self.received.identity or self.received.name)
        )
        steps = [home[: end + 1] for end, letter in enumerate(home) if letter == "/"]
        closeness = {
            v.name: sum(v.group.startswith(step) for step in steps) + (v.group == home)
            for v in matches
            if not (home and v.group.startswith(others))
        }
        return [v for v in matches if closeness.get(v.name) == max(closeness.values(), default=0)]

    def _find_parts(self, name: str, role: str) -> Variable | None:
        """Join two variables: those that `name` lists, or those that bear it with the name of a part."""
        first, comma, second = name.partition(",")
        candidates = [(first.strip(), second.strip())] if comma else part_names(name)
        if role == "received" and role not in self._renamed:
            candidates += PART_NAMES
        for names in candidates if role != "positions" else ():
            if not all(map(self.container.matches, names)):
                continue
            is_bare = not comma and names in PART_NAMES
            real, imaginary = (self._find(part, role) for part in names)
            if real and is_bare and (real.size < 2 or real.group.rstrip("/").endswith(tuple(AXES))):
                continue  # counters of a loop, or the parts of another signal
            if real and imaginary and real.is_real and imaginary.is_real and real.shape == imaginary.shape:
                return paired(real, imaginary)
            if not is_bare:
                raise self.container.error(f"expected two real arrays of one shape in {' and '.join(names)}")
        return None
