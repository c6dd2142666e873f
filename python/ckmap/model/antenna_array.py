"""The base station's antenna panel."""

from dataclasses import dataclass

from ckmap.model import limits
from ckmap.model.checks import positive_float, positive_int


@dataclass(frozen=True)
class AntennaArray:
    """A uniform planar array. Antennas are indexed (polarization, column, row), row fastest, row 0 on top.

    Attributes:
        columns: elements side by side, the paper's M1.
        rows: elements above one another, the paper's M2.
        polarizations: 1 or 2. They share paths and have their own gains.
        horizontal_spacing: distance between columns, in wavelengths.
        vertical_spacing: distance between rows, in wavelengths.
    """

    columns: int
    rows: int
    polarizations: int = 1
    horizontal_spacing: float = 0.5
    vertical_spacing: float = 0.5

    def __post_init__(self) -> None:
        for name, maximum in (("columns", None), ("rows", None), ("polarizations", 2)):
            object.__setattr__(self, name, positive_int(getattr(self, name), name, maximum))
        for name in ("horizontal_spacing", "vertical_spacing"):
            object.__setattr__(self, name, positive_float(getattr(self, name), name))
        limits.check_limit(self.num_antennas, limits.MAX_ANTENNAS, "array", "antennas")

    @property
    def num_antennas(self) -> int:
        """Length of a signal's antenna axis."""
        return self.polarizations * self.columns * self.rows

    def __str__(self) -> str:
        return f"{self.columns} columns x {self.rows} rows x {self.polarizations} polarization(s)"
