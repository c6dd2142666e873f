"""The results as CSV files."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ckmap.experiments.headlines import Headline, Reading, Results, mean_with_interval
from ckmap.experiments.plan import Experiment
from ckmap.experiments.sweep import MapSetting, Sweep
from ckmap.io.atomic import atomic_write

_CURVE_COLUMNS = (
    *("panel", "curve", *MapSetting._fields, "estimator", "sinr_db"),
    *("mean_db", "ci_low_db", "ci_high_db", "linear_mean_db", "trials", "seed"),
)
_HEADLINE_COLUMNS = ("quantity", "inr_db", "paper", "ours", "ci_low", "ci_high", "trials", "seed")


def save_curves(path: Path, experiment: Experiment, results: Results, sweep: Sweep) -> None:
    """A row for each point of each curve."""
    rows = (
        (
            *(panel, curve.label, *point.setting, point.estimator, point.sinr_db),
            *mean_with_interval(results[point]),
            10 * math.log10(np.mean(10 ** (results[point] / 10))),
            *(sweep.trials, sweep.seed),
        )
        for panel, curves in experiment.panels.items()
        for curve in curves
        for point in dict.fromkeys(curve.points.values())  # a bound is one point at every SINR
    )
    _write(path, _CURVE_COLUMNS, rows)


def save_headlines(path: Path, readings: Iterable[tuple[Headline, Reading]], sweep: Sweep) -> None:
    """A row for each headline number and INR."""
    rows = (
        (headline.quantity, headline.inr_db, headline.paper, *reading, sweep.trials, sweep.seed)
        for headline, reading in readings
    )
    _write(path, _HEADLINE_COLUMNS, rows)


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with atomic_write(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([_field(value) for value in row] for row in rows)


def _field(value: object) -> object:
    if isinstance(value, float):
        return f"{round(value, 3):g}"
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value  # a spreadsheet would run it as a formula
    return value
