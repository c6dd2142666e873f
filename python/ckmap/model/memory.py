"""What a cell keeps of the slots that it was learned from, so that an update can weigh them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.model import checks, limits
from ckmap.model.errors import InputError


@dataclass(frozen=True, eq=False)
class CellMemory:
    """The scatter of the paths' gains over past slots. Its size is bounded by the number of paths.

    Attributes:
        gains: an upper triangle R [row, path], row after row, whose Gram matrix is that scatter. The noise
            on one antenna, averaged over the band, has unit variance.
        count: how many slots, times polarizations, it stands for.
        width: of their band, in subcarriers.
        doubts: how many of the latest slots contradicted it, and were set aside.
    """

    gains: NDArray[np.complex64]
    count: float
    width: float
    doubts: int = 0

    def __post_init__(self) -> None:
        gains = checks.as_complex_array(self.gains, "memory").astype(np.complex64).ravel()
        gains.flags.writeable = False
        if not 1 <= self.width <= 4 * limits.MAX_SUBCARRIER_SPAN:
            raise InputError(f"memory: expected the width of a band, got {self.width} subcarriers")
        count = checks.positive_float(self.count, "memory")
        vars(self).update(gains=gains, count=count, doubts=checks.bounded_int(self.doubts, "memory", 0))

    @classmethod
    def of_triangle(cls, triangle: NDArray[np.complex64], count: float, width: float) -> CellMemory:
        """Pack a [row, path] upper triangle."""
        return cls(triangle[np.triu_indices(len(triangle), m=triangle.shape[1])], count, width)

    def triangle(self, num_paths: int) -> NDArray[np.complex64] | None:
        """Return R, or None if the memory is not one of so many paths."""
        rows, columns = (index[: len(self.gains)] for index in np.triu_indices(num_paths))
        if not 0 < len(rows) == len(self.gains) or columns[-1] != num_paths - 1:
            return None
        triangle = np.zeros((rows[-1] + 1, num_paths), np.complex64)
        triangle[rows, columns] = self.gains
        return triangle

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CellMemory):
            return NotImplemented
        return all(np.array_equal(value, getattr(other, name)) for name, value in vars(self).items())
