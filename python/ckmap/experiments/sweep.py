"""The settings of a reproduction, and the points that they ask to be measured."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from ckmap.model import InputError, checks, limits
from ckmap.simulation import Link, Scenario
from ckmap.simulation.settings import DEFAULT_SCENARIO

TRAINING_SHARE = 0.7
_MAX_TRIALS = 100_000


@dataclass(frozen=True)
class Sweep:
    """The axes of the experiments. Every point is averaged over the same `trials` independent drops.

    Attributes:
        trials: at least 2, for a confidence interval.
        seed: trial k is the same drop whatever the number of trials.
        scenario: the paper's by default.
        num_paths: where a figure does not vary them.
        path_counts: where it does.
        map_sinrs_db: the SINRs at which the first figure builds its maps.
        sinrs_db: the SINRs at which channels are estimated.
        cell_sizes: metres.
        inrs_db: the first holds in all figures; the headline numbers and the last figure take each.
    """

    trials: int = 10
    seed: int = 0
    scenario: Scenario = DEFAULT_SCENARIO
    num_paths: int = 60
    path_counts: Sequence[int] = (10, 20, 40, 60)
    map_sinrs_db: Sequence[float] = (-15, -5, 5)
    sinrs_db: Sequence[float] = (-20, -15, -10, -5, 0, 5, 10, 20, 30)
    cell_sizes: Sequence[float] = (1, 2, 3, 4, 5)
    inrs_db: Sequence[float] = (10, 20, 30)

    def __post_init__(self) -> None:
        checks.check_type(self.scenario, "scenario", Scenario)
        axes = {name: _as_axis(getattr(self, name), name) for name in _AXES}
        counts = (
            checks.positive_int(count, "path_counts", limits.MAX_PATHS) for count in axes["path_counts"]
        )
        vars(self).update(
            {name: axis if name == "inrs_db" else tuple(sorted(axis)) for name, axis in axes.items()},
            path_counts=tuple(sorted(counts)),
            trials=checks.bounded_int(self.trials, "trials", 2, _MAX_TRIALS),
            seed=checks.bounded_int(self.seed, "seed", 0),
            num_paths=checks.positive_int(self.num_paths, "num_paths", limits.MAX_PATHS),
        )
        # Whatever the simulator would refuse is refused now, not an hour into the run.
        for sinr_db in (*self.sinrs_db, *self.map_sinrs_db):
            Link(sinr_db=sinr_db)
        for inr_db in self.inrs_db:
            Link(inr_db=inr_db)
        for cell_size in (self.scenario.cell_size, *self.cell_sizes):
            if replace(self.scenario, cell_size=cell_size).num_slots < 2:
                raise InputError(
                    f"cell_sizes: expected at least two slots to split, got one in {cell_size} m"
                )

    def as_dict(self) -> dict[str, Any]:
        """All settings as plain values."""
        return {**asdict(self), "training_share": TRAINING_SHARE}


class MapSetting(NamedTuple):
    """How a map is built. Without a builder, only the slots that it would be built from are drawn."""

    builder: str | None
    cell_size: float
    num_paths: int
    map_sinr_db: float
    inr_db: float


class Point(NamedTuple):
    """One figure in dB: an estimator's NMSE at `sinr_db`, or without an estimator, the map's accuracy."""

    setting: MapSetting
    estimator: str | None = None
    sinr_db: float | None = None


_AXES = ("path_counts", "map_sinrs_db", "sinrs_db", "cell_sizes", "inrs_db")


def _as_axis(values: object, name: str) -> tuple[float, ...]:
    axis = checks.as_real_array(values, name)
    if axis.ndim != 1 or not axis.size:
        raise InputError(f"{name}: expected a list of at least one number, got {values!r}")
    return tuple(dict.fromkeys(axis.tolist()))


QUICK = Sweep(
    trials=3,
    path_counts=(10, 20, 60),
    map_sinrs_db=(-5, 5),
    sinrs_db=(-20, -15, -5, 5, 15, 30),
    cell_sizes=(1, 2, 3, 5),
    inrs_db=(10,),
)
