"""The base station's antennas: a uniform panel, elements at given positions, or an unknown geometry."""

import hashlib
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ckmap.model import limits
from ckmap.model.aperture import TOLERANCE, Aperture, aperture_at, nearest_distances, uniform_aperture
from ckmap.model.checks import FloatArray, as_real_array, positive_float, positive_int
from ckmap.model.errors import CkmapWarning, InputError

ArrayKind = Literal["panel", "positions", "unknown"]

_FARTHEST = 1e9  # wavelengths; double precision then still holds the phases
_CLOSEST_USUAL = 0.15  # wavelengths between neighbours


@dataclass(frozen=True)
class AntennaArray:
    """A uniform planar array. Antennas are indexed (polarization, column, row), row fastest, row 0 on top.

    `from_positions` and `unknown` give other arrays, whose elements count as the columns of one row.

    Attributes:
        columns: elements side by side, the paper's M1.
        rows: elements above one another, the paper's M2.
        polarizations: 1 or 2. They share paths and have their own gains.
        horizontal_spacing: distance between a panel's columns, in wavelengths.
        vertical_spacing: distance between its rows, in wavelengths.
        kind: "panel", "positions" or "unknown".
    """

    columns: int
    rows: int
    polarizations: int = 1
    horizontal_spacing: float = 0.5
    vertical_spacing: float = 0.5

    kind: ClassVar[ArrayKind] = "panel"
    _public_name = "AntennaArray"

    def __post_init__(self) -> None:
        for name, maximum in (("columns", None), ("rows", None), ("polarizations", 2)):
            object.__setattr__(self, name, positive_int(getattr(self, name), name, maximum))
        for name in ("horizontal_spacing", "vertical_spacing"):
            object.__setattr__(self, name, positive_float(getattr(self, name), name))
        limits.check_limit(self.num_antennas, limits.MAX_ANTENNAS, "array", "antennas")

    @staticmethod
    def from_positions(positions: ArrayLike, polarizations: int = 1) -> "AntennaArray":
        """Elements of any layout. Antennas are indexed (polarization, element), element fastest.

        Args:
            positions: [element, 3] wavelengths along x (azimuth 0), y (azimuth 90 degrees) and z (up), from
                any origin. [element, 2] is a level layout, (x, y).
            polarizations: 1 or 2 at each position.
        """
        array = placed_array(positions, polarizations)
        if doubt := _doubt_about_unit(array):
            warnings.warn(f"element_positions: {doubt}", CkmapWarning, stacklevel=2)
        return array

    @staticmethod
    def unknown(num_antennas: int, polarizations: int = 1) -> "AntennaArray":
        """Antennas of unknown geometry. With two `polarizations`, each has one half of them."""
        count = positive_int(num_antennas, "num_antennas", limits.MAX_ANTENNAS)
        elements, rest = divmod(count, positive_int(polarizations, "polarizations", 2))
        if rest:
            raise InputError(f"num_antennas: expected an even number for two polarizations, got {count}")
        return _UnknownArray(elements, 1, polarizations)

    @property
    def num_antennas(self) -> int:
        """Length of a signal's antenna axis."""
        return self.polarizations * self.columns * self.rows

    @property
    def element_positions(self) -> FloatArray | None:
        """[element, 3] wavelengths, or None if unknown. A panel faces along x, with its columns along y."""
        aperture = aperture_of(self)
        return aperture.coordinates * aperture.steps @ aperture.axes + 0.0

    @property
    def element_coordinates(self) -> FloatArray:
        """[element, 3] the (a, b, c) that a path's spatial frequencies refer to, as `Paths` describes."""
        return aperture_of(self).coordinates.copy()

    @property
    def has_angles(self) -> bool:
        """Whether paths are plane waves: not if the geometry is unknown, or too wide to search."""
        return True

    def __str__(self) -> str:
        return f"{self.columns} columns x {self.rows} rows x {self.polarizations} polarization(s)"


@dataclass(frozen=True, repr=False)
class _PlacedArray(AntennaArray):
    points: tuple[tuple[float, ...], ...] = ()

    kind: ClassVar[ArrayKind] = "positions"

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.columns, self.rows) != (len(self.points), 1):
            raise InputError(f"array: expected one row of {len(self.points)} columns, one for each position")

    @property
    def element_positions(self) -> FloatArray:
        return np.array(self.points)

    @property
    def has_angles(self) -> bool:
        return _placed_aperture(self.points) is not None

    def __str__(self) -> str:
        return f"{self.columns} elements at given positions x {self.polarizations} polarization(s)"

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.element_positions.astype("<f8").tobytes()).hexdigest()
        return f"<AntennaArray: {self}, positions' digest {digest[:16]}>"


@dataclass(frozen=True, repr=False)
class _UnknownArray(AntennaArray):
    kind: ClassVar[ArrayKind] = "unknown"

    @property
    def element_positions(self) -> None:
        return None

    @property
    def has_angles(self) -> bool:
        return False

    def __str__(self) -> str:
        halves = " in 2 polarizations" if self.polarizations > 1 else ""
        return f"{self.num_antennas} antennas of unknown geometry{halves}"

    def __repr__(self) -> str:
        return f"AntennaArray.unknown({self.num_antennas}, polarizations={self.polarizations})"


def placed_array(positions: ArrayLike, polarizations: int) -> _PlacedArray:
    """Return what `AntennaArray.from_positions` does, without its warnings."""
    points = _as_element_positions(positions)
    return _PlacedArray(len(points), 1, polarizations, points=tuple(map(tuple, points.tolist())))


def aperture_of(array: AntennaArray) -> Aperture:
    """Return the coordinates to compute in. An array without angles has those of a uniform line."""
    placed = _placed_aperture(array.points) if isinstance(array, _PlacedArray) else None
    spacings = array.horizontal_spacing, array.vertical_spacing
    return placed or uniform_aperture(array.columns, array.rows, spacings)


def is_uniform(array: AntennaArray) -> bool:
    """Whether the array is computed with as a uniform panel of its columns and rows."""
    return array.kind == "panel" or not array.has_angles


def check_panel(array: AntennaArray, needed_by: str) -> None:
    """Refuse element positions where a method searches columns and rows one after the other."""
    if not is_uniform(array):
        raise InputError(
            f"{needed_by}: expected a uniform panel, got {array}. Use the default method, 'auto'"
        )


@lru_cache(maxsize=16)
def _placed_aperture(points: tuple[tuple[float, ...], ...]) -> Aperture | None:
    return aperture_at(np.array(points))


def _as_element_positions(value: ArrayLike) -> FloatArray:
    name = "element_positions"
    given = as_real_array(value, name)
    if given.ndim != 2 or given.shape[1] not in (2, 3) or not len(given):
        hint = ". Transpose it" if given.ndim == 2 and len(given) in (2, 3) else ""
        raise InputError(
            f"{name}: expected shape [element, 2] or [element, 3] in wavelengths, got {given.shape}{hint}"
        )
    limits.check_limit(len(given), limits.MAX_ANTENNAS, name, "elements")
    if np.abs(given).max() > _FARTHEST:
        raise InputError(f"{name}: expected at most {_FARTHEST:g} wavelengths, got {np.abs(given).max():g}")
    points = np.pad(given, ((0, 0), (0, 3 - given.shape[1]))) + 0.0
    distances = nearest_distances(points)
    if distances.min() <= 2 * TOLERANCE:
        first = int(distances.argmin())
        others = np.argsort(np.linalg.norm(points - points[first], axis=1), kind="stable")
        raise InputError(
            f"{name}: expected distinct positions in wavelengths, got elements {first} and "
            f"{others[others != first][0]} both at {tuple(given[first].tolist())}. "
            "List a dual-polarized element once, with polarizations=2"
        )
    return points


def _doubt_about_unit(array: _PlacedArray) -> str | None:
    spacing = float(np.median(nearest_distances(array.element_positions)))
    apart = f"neighbours are {spacing:.3g} wavelengths apart"
    if spacing < _CLOSEST_USUAL:
        return f"{apart}, which is unusually close. If these are metres, divide them by the wavelength"
    if not array.has_angles:
        return f"{apart}, and the array is too wide to search for plane waves. Its geometry counts as unknown"
    return None
