"""The numbers that the paper's text states, and the same numbers read off our curves."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ckmap.experiments import methods, plan
from ckmap.experiments.sweep import Point, Sweep
from ckmap.model.checks import FloatArray

Results = Mapping[Point, FloatArray]  # [trial] dB

_RESAMPLES = 2000


class Reading(NamedTuple):
    """A value with its 95% confidence interval. An infinity lies outside the sweep's range."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Headline:
    """A curve's only value, or the abscissa from which it stays below a level or below a rival curve."""

    quantity: str
    paper: float | None
    inr_db: float
    curve: dict[float, Point]
    below: float | dict[float, Point] | None = None

    def points(self) -> list[Point]:
        return [*self.curve.values(), *(self.below.values() if isinstance(self.below, dict) else ())]

    def read(self, results: Results) -> Reading:
        """A crossing's interval comes from resampling the trials."""
        values = np.array([results[point] for point in self.curve.values()])
        if self.below is None:
            return mean_with_interval(values[0])
        rival = self.below
        margins = values - (
            np.array([results[p] for p in rival.values()]) if isinstance(rival, dict) else rival
        )
        axis, trials = list(self.curve), margins.shape[1]
        draws = np.random.default_rng(0).integers(trials, size=(_RESAMPLES, trials))
        resampled = [crossing(axis, margins[:, draw].mean(axis=1)) for draw in draws]
        low, high = np.percentile(resampled, [2.5, 97.5], method="inverted_cdf")
        return Reading(crossing(axis, margins.mean(axis=1)), float(low), float(high))


def mean_with_interval(values: FloatArray) -> Reading:
    """The mean over the trials, with Student's interval."""
    from scipy.special import stdtrit

    mean = float(values.mean())
    margin = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1)) / math.sqrt(len(values))
    return Reading(mean, mean - margin, mean + margin)


def crossing(axis: list[float], margins: FloatArray) -> float:
    """Where `margins` first falls to zero along `axis`, by linear interpolation."""
    if margins[0] <= 0:
        return -math.inf
    if margins.min() > 0:
        return math.inf
    after = int(np.argmax(margins <= 0))
    return float(np.interp(0, margins[[after, after - 1]], [axis[after], axis[after - 1]]))


def headlines(sweep: Sweep) -> list[Headline]:
    """Every number at every INR of the sweep."""
    sections: tuple[Callable[[Sweep, float], Iterator[Headline]], ...] = (_of_maps, _of_estimators)
    return [
        headline for inr_db in sweep.inrs_db for section in sections for headline in section(sweep, inr_db)
    ]


def _of_maps(sweep: Sweep, inr_db: float) -> Iterator[Headline]:
    stated = {methods.RANDOM_START: -20.5, methods.ICI_UNAWARE: -12.8, methods.OMP_MAP: -8.0}
    for builder in methods.BUILDERS:
        point = Point(plan.map_setting(sweep, builder, -5.0, inr_db))
        yield Headline(f"Map accuracy (dB) at -5 dB SINR: {builder}", stated.get(builder), inr_db, {0: point})
    for size, paths in ((2.0, 40), (3.0, 60)):
        setting = plan.map_setting(sweep, methods.ALGORITHM_1, plan.CLEAN_MAP_SINR_DB, inr_db)
        curve = plan.accuracy_points(sweep, setting._replace(cell_size=size))
        yield Headline(f"Paths for -20 dB at {size:g} m: {methods.ALGORITHM_1}", paths, inr_db, curve, -20.0)


def _of_estimators(sweep: Sweep, inr_db: float) -> Iterator[Headline]:
    def curve(builder: str | None, estimator: str) -> dict[float, Point]:
        setting = plan.map_setting(sweep, builder, plan.COMPARISON_MAP_SINR_DB, inr_db)
        return plan.nmse_points(sweep, setting, estimator)

    for builder, estimator, stated in (
        (methods.ALGORITHM_1, methods.MMSE_IRC, -15.0),
        (None, methods.TMP, 5.0),
        (None, methods.VBI, 2.5),
        (None, methods.VBI_WITH_HISTORY, 2.5),
        (None, methods.LEARNED_LMMSE, None),
        (methods.DEFAULT_BUILDER, methods.DEFAULT_ESTIMATOR, None),
        (None, methods.GENIE, None),
    ):
        yield Headline(
            f"SINR (dB) for -15 dB NMSE: {estimator}", stated, inr_db, curve(builder, estimator), -15.0
        )
    for builder, estimator, stated in (
        (methods.ALGORITHM_1, methods.MMSE_IRC, -25.0),
        (methods.OMP_MAP, methods.MMSE_IRC, -18.0),
        (methods.ICI_UNAWARE, methods.MMSE_IRC, -10.0),
        (methods.DEFAULT_BUILDER, methods.DEFAULT_ESTIMATOR, None),
    ):
        point = Point(plan.map_setting(sweep, builder, plan.COMPARISON_MAP_SINR_DB, inr_db), estimator, 5.0)
        yield Headline(f"NMSE (dB) at 5 dB SINR: {estimator}; map: {builder}", stated, inr_db, {0: point})
    for estimator in (methods.TMP, methods.VBI):
        quantity = f"SINR (dB) from which OMP is beaten by {estimator}"
        yield Headline(quantity, -5.0, inr_db, curve(None, estimator), curve(None, methods.OMP))
