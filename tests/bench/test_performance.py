"""The benchmark runs, and what it compares computes the same thing. No time is asserted."""

import subprocess
import sys
from pathlib import Path

import pytest

BENCHMARK = Path(__file__).parents[2] / "bench" / "performance"


@pytest.fixture(scope="module")
def tables():
    result = subprocess.run(
        [sys.executable, BENCHMARK, "--quick"], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
    sections = [section.splitlines() for section in result.stdout.split("\n## ")[1:]]
    return {
        title: [line.strip("| ").split(" | ") for line in lines if line.startswith("|")][2:]
        for title, *lines in sections
    }


def test_every_section_has_rows(tables):
    slots = ["Kernels", "Estimators", "Builders", "Latency", "Threads", "Growth", "Memory"]
    assert list(tables) == [*slots, "Ports", "Batches", "Carrier", "Team", "Survey", "Width"]
    assert all(len(rows) >= (4 if name in slots else 2) for name, rows in tables.items())


def test_the_numpy_grid_estimator_is_about_as_accurate(tables):
    assert all(float(numpy) < float(ours) + 3 for *_, ours, numpy in tables["Ports"])


def test_a_second_thread_gives_the_same_result(tables):
    assert [row[-1] for row in tables["Team"]] == ["yes"] * 5 + ["-"]


def test_the_numpy_kernels_give_the_same_results(tables):
    assert all(float(row[-1]) < 1e-4 for row in tables["Kernels"])


@pytest.mark.parametrize("section", ["Estimators", "Builders"])
def test_the_numpy_jobs_are_about_as_accurate(section, tables):
    errors_db = {(job, code): float(error) for job, code, *_, error in tables[section]}
    for (job, code), error_db in errors_db.items():
        if code == "NumPy":
            assert error_db < errors_db[job, "ckmap"] + 5
