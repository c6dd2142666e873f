"""Files, a user's own methods and resuming, on a sweep that is too small to mean anything."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from ckmap import AntennaArray, build_map
from ckmap.baselines import least_squares
from ckmap.experiments import Sweep, reproduce, reproduction
from ckmap.experiments.headlines import Headline, crossing, mean_with_interval
from ckmap.simulation import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::ckmap.CkmapWarning")

TINY = Sweep(
    trials=2,
    seed=7,
    scenario=Scenario(AntennaArray(2, 2), range(32), slots_per_cell=4, num_interferers=1),
    num_paths=3,
    path_counts=[3],
    map_sinrs_db=[-5],
    sinrs_db=[5, 15],
    cell_sizes=[2],
    inrs_db=[10],
)


def curve(path, label):
    with path.open(newline="") as stream:
        return [float(row["mean_db"]) for row in csv.DictReader(stream) if row["curve"] == label]


def test_own_methods_join_the_figures_and_see_no_truth(tmp_path):
    def estimator(recording, knowledge):
        assert recording.channels is knowledge.history.channels is knowledge.truth is None
        assert (recording.num_slots, knowledge.history.num_slots, len(knowledge.channel_map)) == (1, 3, 1)
        return least_squares(recording)

    written = reproduce(
        tmp_path,
        TINY,
        builders={"Mine": lambda recording, size, paths: build_map(recording, size, paths, method="omp")},
        estimators={r"=$\nonsense$": estimator, "_zero": lambda recording, _: 0 * recording.received},
    )
    maps, estimates = tmp_path / "1-map-accuracy.csv", tmp_path / "4-estimators.csv"
    assert len(curve(maps, "Mine")) == 1
    assert curve(maps, "Mine") == curve(maps, "OMP-based")
    assert curve(estimates, "MMSE-IRC; map: Mine") == curve(estimates, "MMSE-IRC; map: OMP-based")
    assert curve(estimates, r"'=$\nonsense$") == curve(estimates, "Least squares")
    assert curve(estimates, "_zero") == pytest.approx([0, 0], abs=1e-3)
    assert np.diff(curve(estimates, "Least squares")) == pytest.approx([-10], abs=0.01)

    assert [imread(path).shape[1] > 1000 for path in written if path.suffix == ".png"] == [True] * 4
    settings = json.loads((tmp_path / "settings.json").read_text())
    assert (settings["seed"], settings["scenario"]["array"]["columns"]) == (7, 2)
    assert "own-" not in (tmp_path / "measurements.jsonl").read_text()


def test_an_interrupted_run_resumes_and_other_settings_do_not_mix(tmp_path, monkeypatch):
    run_job, finished, limit = reproduction.run_job, [], 9

    def counting(job):
        if len(finished) == limit:
            raise KeyboardInterrupt
        finished.append((job.trial, job.setting))
        return run_job(job)

    def run_until(count, sweep, **options):
        nonlocal limit
        finished.clear()
        limit = count
        with pytest.raises(KeyboardInterrupt):
            reproduce(tmp_path, sweep, threads=1, **options)
        return list(finished)

    monkeypatch.setattr(reproduction, "run_job", counting)
    first_jobs = run_until(9, TINY)
    with (tmp_path / "measurements.jsonl").open("ab") as journal:
        journal.write(b'\xff\n7\n["cut sho')
    limit = None
    reproduce(tmp_path, TINY, threads=1)
    assert len(set(finished)) == len(finished) > 9

    assert run_until(1, replace(TINY, trials=3))[0][0] == 2
    assert run_until(2, replace(TINY, seed=8)) == first_jobs[:2]
    assert run_until(2, TINY, resume=False) == first_jobs[:2]


def test_interval_is_students():
    assert mean_with_interval(np.array([1.0, 2.0, 6.0])) == pytest.approx(
        (3, 3 - 6.5724, 3 + 6.5724), abs=1e-3
    )


def test_crossings_are_interpolated_and_never_extrapolated():
    axis = [0.0, 10.0, 20.0]
    assert crossing(axis, np.array([4.0, 1.0, -3.0])) == pytest.approx(12.5)
    assert crossing(axis, np.array([-1.0, -2.0, -3.0])) == -math.inf
    assert crossing(axis, np.array([3.0, 2.0, 1.0])) == math.inf
    results = {"left": np.array([1.0, 3.0]), "right": np.array([-9.0, -7.0])}
    assert Headline("", None, 10, {0: "left", 10: "right"}, below=-1).read(results) == pytest.approx(
        (3, 2, 4)
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimators": {"TMP": least_squares}}, "name of its own"),
        ({"estimators": least_squares}, "dictionary"),
        ({"builders": {"mine": 3}}, "function"),
        ({"builders": {"mine": lambda *_: None}}, "mine"),
        ({"estimators": {"mine": lambda recording, _: recording.received[0]}}, "mine"),
        ({"estimators": {"mine": lambda recording, _: np.nan * recording.received}}, "mine"),
    ],
)
def test_a_bad_method_is_named(options, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        reproduce(tmp_path, TINY, **options)


@pytest.mark.parametrize(
    "setting",
    [{"trials": 1}, {"path_counts": [2.5]}, {"sinrs_db": []}, {"cell_sizes": [0.1]}, {"inrs_db": 10}],
)
def test_a_bad_sweep_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        Sweep(**setting)
