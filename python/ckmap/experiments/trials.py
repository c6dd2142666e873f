"""Measuring: one job builds one map on one drop, and scores all the points that use it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ckmap.baselines import Knowledge
from ckmap.channel_map import ChannelMap
from ckmap.experiments.methods import BUILDERS, ESTIMATORS, GENIE, OwnMethods
from ckmap.experiments.sweep import TRAINING_SHARE, MapSetting, Point
from ckmap.model import InputError, Recording, checks
from ckmap.simulation import Channels, Link, Scenario, draw_channels, receive

_TRAINING, _TEST = range(2)
_SMALLEST_NMSE = 1e-30


@dataclass(frozen=True)
class Job:
    """Points of one trial that share a map."""

    scenario: Scenario
    seed: int
    trial: int
    setting: MapSetting
    points: tuple[Point, ...]
    own: OwnMethods


def group_by_map(points: Iterable[Point]) -> Iterator[tuple[MapSetting, tuple[Point, ...]]]:
    """Group points by their map, and the maps by cell size, so that successive jobs reuse a drop."""
    groups: dict[MapSetting, list[Point]] = {}
    for point in points:
        groups.setdefault(point.setting, []).append(point)
    for setting in sorted(groups, key=lambda setting: setting.cell_size):
        yield setting, tuple(groups[setting])


def run_job(job: Job) -> list[float]:
    """The job's points in dB. All methods see the same channels, pilots and noise in a trial."""
    setting, seed = job.setting, (job.seed, job.trial)
    training, test = _drop(replace(job.scenario, cell_size=setting.cell_size), seed)
    history = _without_truth(
        receive(training, Link(setting.map_sinr_db, setting.inr_db), (*seed, _TRAINING)).recording
    )
    channel_map = None
    if setting.builder is not None:
        build = {**BUILDERS, **job.own.builders}[setting.builder]
        channel_map = build(history, setting.cell_size, setting.num_paths)
        checks.check_type(channel_map, f"the result of {setting.builder!r}", ChannelMap)

    def measure(point: Point) -> float:
        if point.estimator is None or point.sinr_db is None:
            assert channel_map is not None  # a point has a builder or an estimator
            return channel_map.accuracy_db(test.user, test.positions)
        truth = receive(test, Link(point.sinr_db, setting.inr_db, known_interferers=False), (*seed, _TEST))
        knowledge = Knowledge(channel_map, history, truth if point.estimator == GENIE else None)
        estimate = {**ESTIMATORS, **job.own.estimators}[point.estimator]
        channels = estimate(_without_truth(truth.recording), knowledge)
        return nmse_db(channels, test.user, f"the result of {point.estimator!r}")

    return [measure(point) for point in job.points]


def nmse_db(estimate: object, truth: checks.ComplexArray, name: str = "estimate") -> float:
    """The squared error over the energy of `truth`, in dB."""
    channels = checks.as_complex_array(estimate, name).astype(np.complex128)
    if channels.shape != truth.shape:
        raise InputError(
            f"{name}: expected [slot, subcarrier, antenna] = {truth.shape}, got {channels.shape}"
        )
    ratio = float(np.linalg.norm(channels - truth) / np.linalg.norm(truth)) ** 2
    return 10 * math.log10(max(ratio, _SMALLEST_NMSE))


@lru_cache(maxsize=2)
def _drop(scenario: Scenario, seed: tuple[int, int]) -> tuple[Channels, Channels]:
    return draw_channels(scenario, seed).split(TRAINING_SHARE, seed)


def _without_truth(recording: Recording) -> Recording:
    """A method gets arrays of its own, so that it cannot spoil the cached drop for the next."""
    return replace(recording, channels=None, positions=recording.positions.copy())
