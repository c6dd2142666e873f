"""Run the experiments and write their figures and tables."""

import json
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path

import numpy as np

from ckmap.baselines import Estimator
from ckmap.construction.scheduling import Workers, with_progress
from ckmap.experiments import figures, plan, tables
from ckmap.experiments.headlines import Headline, Results, headlines
from ckmap.experiments.journal import Journal
from ckmap.experiments.methods import Builder, OwnMethods
from ckmap.experiments.sweep import Point, Sweep
from ckmap.experiments.trials import Job, group_by_map, run_job
from ckmap.io.atomic import atomic_write
from ckmap.io.file_kinds import FileKind, check_replaceable
from ckmap.kernels.loader import instruction_set
from ckmap.model import checks
from ckmap.version import __version__

HEADLINES_FILE = "headlines.csv"
_SETTINGS_FILE = "settings.json"
_JOURNAL_FILE = "measurements.jsonl"


def reproduce(
    out: str | os.PathLike[str],
    sweep: Sweep | None = None,
    *,
    builders: Mapping[str, Builder] | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    resume: bool = True,
    progress: bool = False,
) -> list[Path]:
    """Write a PNG and a CSV for each experiment, the headline numbers and the settings. Returns their paths.

    Args:
        out: the folder to write to. It also keeps the finished measurements.
        sweep: the full one by default; see `QUICK`.
        builders: `{name: function(recording, cell_size, num_paths) -> ChannelMap}` to add to the first
            figure, and with MMSE-IRC to the last.
        estimators: `{name: function(recording, knowledge) -> channels}` to add to the last figure. The
            knowledge holds the default builder's map, and the slots that it was built from.
        threads: how many measurements run at once; one for each core by default.
        executor: where to run them instead. Your functions must then be picklable.
        resume: reuse the measurements in `out`. Those of your own functions are reused only after an
            interruption.
        progress: show a bar on standard error.
    """
    sweep = Sweep() if sweep is None else sweep
    checks.check_type(sweep, "sweep", Sweep)
    own = OwnMethods({} if builders is None else builders, {} if estimators is None else estimators)
    experiments, numbers = plan.experiments(sweep, own), headlines(sweep)
    parts: list[plan.Experiment | Headline] = [*experiments, *numbers]
    points = dict.fromkeys(point for part in parts for point in part.points())

    folder = Path(out)
    _check_outputs(folder, [experiment.name for experiment in experiments])
    with Workers(available_cores() if threads is None else threads, executor) as workers:
        folder.mkdir(parents=True, exist_ok=True)
        journal = Journal(folder / _JOURNAL_FILE, sweep, own, resume)
        results = _measure(points, sweep, own, journal, workers, progress)

    settings = {"ckmap": __version__, "instruction_set": instruction_set(), "numpy": np.__version__}
    settings_text = json.dumps({**settings, **sweep.as_dict()}, default=float)
    written = []
    for experiment in experiments:
        picture, table = folder / f"{experiment.name}.png", folder / f"{experiment.name}.csv"
        with atomic_write(picture) as temporary:
            figure = figures.draw(experiment, results, sweep.trials)
            figure.savefig(temporary, metadata={"Description": settings_text})
        tables.save_curves(table, experiment, results, sweep)
        written += [picture, table]
    tables.save_headlines(
        folder / HEADLINES_FILE, [(number, number.read(results)) for number in numbers], sweep
    )
    with atomic_write(folder / _SETTINGS_FILE) as temporary:
        temporary.write_text(settings_text + "\n", encoding="ascii")
    journal.forget_own_methods()
    return [*written, folder / HEADLINES_FILE, folder / _SETTINGS_FILE]


def available_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_outputs(folder: Path, experiments: list[str]) -> None:
    for name in experiments:
        check_replaceable(folder / f"{name}.png", FileKind.PICTURE, "out")
    for name in (*(f"{name}.csv" for name in experiments), HEADLINES_FILE, _SETTINGS_FILE, _JOURNAL_FILE):
        check_replaceable(folder / name, FileKind.TEXT, "out")


def _measure(
    points: Iterable[Point], sweep: Sweep, own: OwnMethods, journal: Journal, workers: Workers, progress: bool
) -> Results:
    trials = range(sweep.trials)
    jobs = [
        Job(sweep.scenario, sweep.seed, trial, setting, missing, own)
        for trial in trials
        for setting, missing in group_by_map(point for point in points if journal.get(trial, point) is None)
    ]
    with closing(workers.as_completed((job, workers.submit(run_job, job)) for job in jobs)) as completed:
        for job, values in with_progress(completed, len(jobs), "map", progress and bool(jobs)):
            journal.add(job.trial, zip(job.points, values.result(), strict=True))
    return {point: np.array([journal.get(trial, point) for trial in trials], np.float64) for point in points}
