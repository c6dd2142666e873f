"""What the map knows about one cell."""

import math
from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from ckmap.model import checks
from ckmap.model.checks import FloatArray
from ckmap.model.errors import InputError
from ckmap.model.memory import CellMemory
from ckmap.model.paths import Paths


class CellFlag(IntFlag):
    """What a builder noticed about a cell. Map files store the values, so they never change."""

    NO_PATHS = 1
    """Nothing stood out from the noise."""
    UNSYNCHRONIZED = 2
    """The slots seem to have different timing offsets."""
    TIMING_UNRESOLVED = 4
    """The timing offset of some slot could not be estimated."""
    DELAY_AMBIGUITY = 8
    """The channel reaches the aliases of the pilot comb."""
    PILOT_COLLISION = 16
    """An interferer seems to use the user's own pilot sequence."""
    DEAD_ANTENNA = 32
    """Some antenna received nothing."""
    CHANGED = 64
    """Later slots contradicted what the cell knew."""


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell's paths and quality figures. Powers are per entry of received / pilots.

    Attributes:
        paths: the paths that the cell's slots share.
        num_slots: how many slots they were learned from.
        noise_variance: the estimated noise power.
        interferer_activity: [interferer] share of the slots in which each listed interferer was active.
        iterations: how many the builder ran.
        converged: whether its fit had settled by then.
        expected_accuracy_db: accuracy on unseen slots, estimated without ground truth, or None.
        diffuse_power: channel power that the paths do not describe.
        delay_window: (first, last) seconds between which the channel lies.
        flags: what the builder noticed.
        memory: what the default builder keeps for an update, or None.
    """

    paths: Paths
    num_slots: int
    noise_variance: float
    interferer_activity: FloatArray = field(default_factory=lambda: np.empty(0))
    iterations: int = 0
    converged: bool = True
    expected_accuracy_db: float | None = None
    diffuse_power: float = 0.0
    delay_window: tuple[float, float] = (0.0, 0.0)
    flags: CellFlag = CellFlag(0)  # noqa: RUF009 (an enum member is immutable)
    memory: CellMemory | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checks.check_type(self.paths, "paths", Paths)
        if self.memory is not None:
            checks.check_type(self.memory, "memory", CellMemory)
        activity = checks.as_real_array(self.interferer_activity, "interferer_activity")
        if activity.ndim != 1:
            raise InputError(f"interferer_activity: expected shape [interferer], got {activity.shape}")
        activity.flags.writeable = False
        accuracy = self.expected_accuracy_db
        first, last = self.delay_window
        vars(self).update(
            num_slots=checks.bounded_int(self.num_slots, "num_slots", 0),
            noise_variance=_finite(self.noise_variance, "noise_variance", minimum=0),
            interferer_activity=activity,
            iterations=checks.bounded_int(self.iterations, "iterations", 0),
            converged=bool(self.converged),
            expected_accuracy_db=None if accuracy is None else _finite(accuracy, "expected_accuracy_db"),
            diffuse_power=_finite(self.diffuse_power, "diffuse_power", minimum=0),
            delay_window=(_finite(first, "delay_window"), _finite(last, "delay_window")),
            flags=CellFlag(checks.bounded_int(self.flags, "flags", 0)),
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cell):
            return NotImplemented
        names = vars(self).keys() - {"paths", "memory"}
        return (self.paths, self.memory) == (other.paths, other.memory) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )


def _finite(value: float, name: str, minimum: float = -math.inf) -> float:
    if not (math.isfinite(value) and value >= minimum):
        bound = f" of at least {minimum}" if math.isfinite(minimum) else ""
        raise InputError(f"{name}: expected a finite number{bound}, got {value}")
    return float(value)
