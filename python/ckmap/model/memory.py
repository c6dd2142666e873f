"""What a cell keeps of the slots that it was learned from, for updates and for parked users."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.model import checks, limits
from ckmap.model.errors import InputError
from ckmap.model.paths import Paths


@dataclass(frozen=True, eq=False)
class CellMemory:
    """The scatter of the paths' gains over past slots. Its size is bounded by the number of paths.

    Attributes:
        gains: an upper triangle R [row, polarization and path], row after row, whose Gram matrix is that
            scatter. The noise on one antenna, averaged over the band, has unit variance.
        count: how many slots, times polarizations, it stands for.
        width: of their band, in subcarriers.
        doubts: how many of the latest slots contradicted it, and were set aside.
        centre: the subcarrier at which the gains have these phases, at the array's middle.
    """

    gains: NDArray[np.complex64]
    count: float
    width: float
    doubts: int = 0
    centre: int = 0

    def __post_init__(self) -> None:
        gains = checks.as_complex_array(self.gains, "memory").astype(np.complex64).ravel()
        gains.flags.writeable = False
        if not 1 <= self.width <= 4 * limits.MAX_SUBCARRIER_SPAN:
            raise InputError(f"memory: expected the width of a band, got {self.width} subcarriers")
        count = checks.positive_float(self.count, "memory")
        doubts, farthest = checks.bounded_int(self.doubts, "memory", 0), limits.MAX_SUBCARRIER_INDEX
        centre = checks.bounded_int(self.centre, "memory", -farthest, farthest)
        vars(self).update(gains=gains, count=count, doubts=doubts, centre=centre)

    @classmethod
    def of_triangle(
        cls, triangle: NDArray[np.complex64], count: float, width: float, centre: int
    ) -> CellMemory:
        """Pack a [row, column] upper triangle."""
        return cls(triangle[np.triu_indices(len(triangle), m=triangle.shape[1])], count, width, centre=centre)

    def triangle(self, paths: Paths) -> NDArray[np.complex64] | None:
        """Return R, or None if the memory is not one of so many paths and polarizations."""
        columns = len(paths) * paths.array.polarizations
        ends = np.cumsum(np.arange(columns, 0, -1))
        rows = int(np.searchsorted(ends, len(self.gains)))
        if rows == columns or ends[rows] != len(self.gains):
            return None
        triangle = np.zeros((rows + 1, columns), np.complex64)
        triangle[np.arange(rows + 1)[:, np.newaxis] <= np.arange(columns)] = self.gains
        return triangle

    def described(self, paths: Paths) -> tuple[NDArray[np.complex64], float, float, int] | None:
        """Return R, count, width and centre, as C++ takes them, or None if there is no R for the paths."""
        triangle = self.triangle(paths)
        return None if triangle is None else (triangle, self.count, self.width, self.centre)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CellMemory):
            return NotImplemented
        return all(np.array_equal(value, getattr(other, name)) for name, value in vars(self).items())
