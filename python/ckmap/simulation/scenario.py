"""What to simulate. The defaults are those of Section VI of the paper."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ckmap.model import AntennaArray, InputError, limits
from ckmap.model.checks import as_subcarriers, bounded_int, check_type, one_of, positive_int
from ckmap.simulation.tr38901 import VERSIONS

SLOTS_PER_METRE = 10
MAX_CLUSTERS = 50
MAX_CELL_SLOTS = 20_000


def check_range(value: object, name: str, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= float(value) <= high:
        raise InputError(f"{name}: expected a number from {low:g} to {high:g}, got {value!r}")


@dataclass(frozen=True)
class Scenario:
    """The radio environment: everything that decides the channels.

    Attributes:
        array: The base station's array. Two polarizations are slanted by +-45 degrees.
        subcarriers: The integer indices of the pilot subcarriers.
        subcarrier_spacing: Hertz.
        carrier_frequency: Hertz, from 0.5 to 100 GHz.
        num_clusters: Clusters of 20 rays on every link.
        cell_size: Metres. The user walks a line of this length through each cell.
        slots_per_cell: Evenly spaced along the line; ten per metre by default.
        num_interferers: Each gets a new drop in every slot.
        tr38901_version: "16.1" or "19.2", whose spreads are smaller: about half in azimuth.
        parked: Whether the user stands at each cell's centre, where only a common phase changes by slot.
    """

    array: AntennaArray = field(default_factory=lambda: AntennaArray(columns=8, rows=4))
    subcarriers: Sequence[int] | NDArray[np.int64] = range(192)
    subcarrier_spacing: float = 30e3
    carrier_frequency: float = 6.5e9
    num_clusters: int = 10
    cell_size: float = 2.0
    slots_per_cell: int | None = None
    num_interferers: int = 4
    tr38901_version: str = "16.1"
    parked: bool = False

    def __post_init__(self) -> None:
        check_type(self.array, "array", AntennaArray)
        if self.array.kind == "unknown":
            raise InputError(
                "array: expected a geometry to simulate. Give the recording an unknown one afterwards, "
                "with dataclasses.replace(recording, array=...)"
            )
        check_range(self.subcarrier_spacing, "subcarrier_spacing", 1.0, 1e9)
        check_range(self.carrier_frequency, "carrier_frequency", 0.5e9, 100e9)
        check_range(self.cell_size, "cell_size", 1e-3, 1e3)
        one_of(self.tr38901_version, "tr38901_version", tuple(VERSIONS))
        slots = self.slots_per_cell
        normalised = {
            "subcarriers": tuple(as_subcarriers(self.subcarriers, "subcarriers").tolist()),
            "num_clusters": positive_int(self.num_clusters, "num_clusters", MAX_CLUSTERS),
            "slots_per_cell": slots
            if slots is None
            else positive_int(slots, "slots_per_cell", MAX_CELL_SLOTS),
            "num_interferers": bounded_int(
                self.num_interferers, "num_interferers", 0, limits.MAX_INTERFERERS
            ),
        }
        for name, value in normalised.items():
            object.__setattr__(self, name, value)
        links = self.num_slots * (1 + self.num_interferers)
        limits.check_signal_size(links, len(self.subcarriers), self.array.num_antennas, "slots_per_cell")

    @property
    def num_slots(self) -> int:
        """The slots in one cell."""
        return self.slots_per_cell or max(1, round(SLOTS_PER_METRE * self.cell_size))

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """``[subcarrier]`` hertz from subcarrier zero."""
        return np.asarray(self.subcarriers, np.float64) * self.subcarrier_spacing


DEFAULT_SCENARIO = Scenario()


def generator(seed: int | Sequence[int], stream: int) -> np.random.Generator:
    """One of a seed's independent random streams."""
    words = [bounded_int(word, "seed", 0) for word in (seed if isinstance(seed, Sequence) else [seed])]
    # NumPy pads a seed with zeros, so without the length [1] and [1, 0] would be the same seed.
    return np.random.default_rng([stream, len(words), *words])
