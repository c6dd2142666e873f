"""A small seeded version of the figures: the ordering of the methods, and their levels.

A level is the mean over the full run's drops, and its spread is that between drops. The mean over the few
drops here must lie within three standard errors of it, plus a margin for rounding on other processors.
"""

import math
from functools import cache

import numpy as np
import pytest

from ckmap.experiments import methods as m
from ckmap.experiments.sweep import MapSetting, Point
from ckmap.experiments.trials import Job, group_by_map, run_job
from ckmap.simulation import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::ckmap.CkmapWarning")

DROPS, SEED, MARGIN_DB = 3, 1, 0.5


def accuracy(builder, sinr_db=-5.0, paths=60, size=2.0):
    return Point(MapSetting(builder, size, paths, sinr_db, 10.0))


def nmse(estimator, sinr_db, builder=None):
    return Point(MapSetting(builder, 2.0, 60, 0.0, 10.0), estimator, sinr_db)


# name: (point, level, spread)
REFERENCE = {
    "OMP map": (accuracy(m.OMP_MAP), -13.1, 0.5),
    "ICI-non-cognitive map": (accuracy(m.ICI_UNAWARE), -19.0, 1.7),
    "random start": (accuracy(m.RANDOM_START), -20.8, 2.7),
    "greedy start": (accuracy(m.ALGORITHM_1), -30.4, 1.4),
    "default map": (accuracy(m.DEFAULT_BUILDER), -31.4, 1.1),
    "blind map": (accuracy(m.BLIND_BUILDER), -27.7, 1.3),
    "10 paths": (accuracy(m.ALGORITHM_1, 10.0, paths=10), -15.3, 3.0),
    "40 paths, 1 m": (accuracy(m.ALGORITHM_1, 10.0, paths=40, size=1.0), -34.9, 1.8),
    "least squares": (nmse(m.LEAST_SQUARES, 5.0), -4.8, 0.7),
    "OMP": (nmse(m.OMP, 5.0), -13.8, 3.6),
    "TMP": (nmse(m.TMP, 5.0), -14.6, 2.1),
    "VBI": (nmse(m.VBI, 5.0), -15.7, 4.4),
    "VBI with history": (nmse(m.VBI_WITH_HISTORY, 5.0), -16.4, 4.6),
    "genie": (nmse(m.GENIE, 5.0), -28.5, 1.4),
    "IRC on the OMP map": (nmse(m.MMSE_IRC, 5.0, m.OMP_MAP), -13.6, 1.0),
    "IRC at -15 dB": (nmse(m.MMSE_IRC, -15.0, m.ALGORITHM_1), -12.4, 1.5),
    "IRC": (nmse(m.MMSE_IRC, 5.0, m.ALGORITHM_1), -25.6, 1.2),
    "IRC at 30 dB": (nmse(m.MMSE_IRC, 30.0, m.ALGORITHM_1), -30.5, 1.6),
    "bound": (accuracy(m.ALGORITHM_1, 0.0), -34.1, 1.3),
    "default": (nmse(m.DEFAULT_ESTIMATOR, 5.0, m.DEFAULT_BUILDER), -26.9, 1.4),
    "default at 30 dB": (nmse(m.DEFAULT_ESTIMATOR, 30.0, m.DEFAULT_BUILDER), -44.1, 1.6),
}


@cache
def measured():
    values = {point: [] for point, _, _ in REFERENCE.values()}
    for trial in range(DROPS):
        for setting, points in group_by_map(values):
            job = Job(Scenario(), SEED, trial, setting, points, m.OwnMethods({}, {}))
            for point, value in zip(points, run_job(job), strict=True):
                values[point].append(value)
    return {name: np.mean(values[point]) for name, (point, _, _) in REFERENCE.items()}


@pytest.mark.parametrize("name", REFERENCE)
def test_level(name):
    _, level, spread = REFERENCE[name]
    assert measured()[name] == pytest.approx(level, abs=3 * spread / math.sqrt(DROPS) + MARGIN_DB)


@pytest.mark.parametrize(
    "best_first",
    [
        ("greedy start", "random start", "OMP map"),
        ("greedy start", "ICI-non-cognitive map", "OMP map"),
        ("default map", "blind map", "ICI-non-cognitive map"),
        ("40 paths, 1 m", "10 paths"),
        ("genie", "IRC"),
        ("default", "IRC", "VBI", "TMP", "least squares"),
        ("IRC", "VBI with history", "OMP", "least squares"),
        ("IRC", "IRC on the OMP map"),
        ("default at 30 dB", "bound", "IRC at 30 dB", "IRC", "IRC at -15 dB"),
    ],
    ids=" < ".join,
)
def test_ordering(best_first):
    assert np.all(np.diff([measured()[name] for name in best_first]) > 0)
