"""`ckmap build`: many files, updates, interruptions, bad cells and full disks."""

import os
import signal
import sys
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import h5py
import numpy as np
import pytest

import ckmap
from ckmap.cli import build as command
from ckmap.cli.cluster import Cluster
from ckmap.cli.main import main
from ckmap.construction import task
from ckmap.io import save_recording, streaming_input

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and resource limits")

BUILD = "build r.h5 -o m.h5 --paths 3"

# Runs the command, and sends itself a signal as its fourth cell starts.
SIGNALLED = """
import itertools, os, signal, sys
from _ckmap_launcher import main
from ckmap.construction import task

signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit an ignored SIGINT
number, builder_of, started = int(sys.argv.pop(1)), task.builder_of, itertools.count(1)

def signalling(method):
    if next(started) == 4:
        os.kill(os.getpid(), number)
    return builder_of(method)

task.builder_of = signalling
sys.exit(main())
"""

# Runs the command where no file can grow beyond a size, which fails writes as a full disk does.
LIMITED = """
import resource, sys
from ckmap.cli.main import main

resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture
def recording(toy_site, tmp_path, monkeypatch):
    """Six cells, saved as r.h5 in the working directory."""
    monkeypatch.chdir(tmp_path)
    recording = toy_site.recording(range(6))
    save_recording("r.h5", recording)
    return recording


@pytest.fixture
def older_map(toy_site, recording, tmp_path):
    """The bytes of a map in m.h5."""
    ckmap.build_map(toy_site.recording([9]), num_paths=1, method="omp").save("m.h5")
    return (tmp_path / "m.h5").read_bytes()


@pytest.fixture
def built_cells(monkeypatch):
    """Grows by one for each cell that is really built."""
    built, builder_of = [], task.builder_of
    monkeypatch.setattr(task, "builder_of", lambda method: built.append(method) or builder_of(method))
    return built


def build(text):
    return main(["build", *text.split()])


def interrupt_after(count, text):
    """Run the command with Ctrl-C pressed once `count` cells are finished."""
    remaining, builder_of = list(range(count)), task.builder_of

    def interrupting(method):
        if not remaining:
            raise KeyboardInterrupt
        remaining.pop()
        return builder_of(method)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(task, "builder_of", interrupting)
        assert build(text) == 130


def files(directory):
    return sorted(path.name for path in directory.iterdir())


@pytest.mark.parametrize("open_files", [128, 1])
def test_many_files_give_the_map_of_their_concatenation(toy_site, recording, monkeypatch, open_files):
    monkeypatch.setattr(streaming_input, "MAX_OPEN_FILES", open_files)
    save_recording("a.npz", recording.select(slice(0, 5)))
    save_recording("b.h5", recording.select(slice(5, 13)))
    save_recording("c.mat", recording.select(slice(13, 20)))
    save_recording("d.mat", recording.select(slice(20, None)), matlab_version="7.3")
    assert build("a.npz b.h5 c.mat d.mat -o m.h5 --paths 3 --threads 2") == 0
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(ckmap.build_map(recording, num_paths=3))


def test_options_reach_the_builder(toy_site, recording, capsys):
    options = "--cell-size 4 --paths 2 --method ici-unaware --start random --seed 3 --iterations 4"
    assert build(f"r.h5 -o m.h5 {options} --progress") == 0
    out, err = capsys.readouterr()
    assert "built 3 cell" in out
    assert "3/3" in err
    expected = ckmap.build_map(recording, 4, 2, "ici-unaware", start="random", seed=3, iterations=4)
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(expected)

    assert build("r.h5 -o m.h5 --paths 2 --synchronize --max-slots 2") == 0
    expected = ckmap.build_map(recording.select(np.r_[0:6, 12:18]), num_paths=2, synchronize=True)
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(expected)


def test_update_in_place_or_to_a_new_file(toy_site, recording, tmp_path):
    later = toy_site.recording([2, 9], seed=1, shift=2.0)
    save_recording("later.npz", later)
    assert build("r.h5 -o m.h5 --paths 3") == 0
    original = (tmp_path / "m.h5").read_bytes()
    expected = toy_site.cells(ckmap.load_map("m.h5").update(later))

    assert build("later.npz --update m.h5 -o new.h5") == 0
    assert (tmp_path / "m.h5").read_bytes() == original
    assert build("later.npz --update m.h5") == 0
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(ckmap.load_map("new.h5")) == expected


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_stopped_build_resumes_to_the_identical_file(
    recording, older_map, tmp_path, run_python, built_cells, name, status
):
    assert build("r.h5 -o whole.h5 --paths 3") == 0
    stopped = run_python(SIGNALLED, int(getattr(signal, name)), *BUILD.split())
    assert stopped.returncode == status
    assert len(stopped.stderr.splitlines()) <= 1
    assert (tmp_path / "m.h5").read_bytes() == older_map

    built_cells.clear()
    assert build("r.h5 -o m.h5 --paths 3 --threads 2") == 0
    assert len(built_cells) == 3
    assert (tmp_path / "m.h5").read_bytes() == (tmp_path / "whole.h5").read_bytes()
    assert files(tmp_path) == ["m.h5", "r.h5", "whole.h5"]


@pytest.mark.parametrize("change", ["--paths 2", "--paths 3 --method omp", "--paths 3 --subcarriers 0:96:2"])
def test_leftovers_from_other_settings_are_not_used(recording, built_cells, change):
    interrupt_after(4, "r.h5 -o m.h5 --paths 3")
    built_cells.clear()
    assert build(f"r.h5 -o m.h5 {change}") == 0
    assert len(built_cells) == 6


def test_leftovers_are_matched_by_content_not_by_date(toy_site, recording, tmp_path, built_cells):
    interrupt_after(4, "r.h5 -o m.h5 --paths 3")
    stamp = (tmp_path / "r.h5").stat()
    with h5py.File("r.h5", "r+") as file:
        file["received"][1, 0, 0] += 1
    os.utime("r.h5", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    built_cells.clear()
    assert build("r.h5 -o m.h5 --paths 3") == 0
    assert len(built_cells) == 3  # the changed cell, and the two that were never built
    expected = ckmap.build_map(ckmap.load_recording("r.h5"), num_paths=3)
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(expected)


def test_leftovers_from_updating_another_map_are_not_used(toy_site, recording, built_cells):
    ckmap.build_map(toy_site.recording(range(6), seed=1), num_paths=3).save("m.h5")
    interrupt_after(4, "r.h5 --update m.h5")
    ckmap.build_map(toy_site.recording(range(6), seed=2), num_paths=3).save("m.h5")
    built_cells.clear()
    assert build("r.h5 --update m.h5") == 0
    assert len(built_cells) == 6


@pytest.mark.parametrize("name", ["received", "pilots"])
def test_a_bad_slot_costs_that_slot_alone(toy_site, recording, capsys, name):
    save_recording("a.npz", recording.select(slice(6)))
    save_recording("b.h5", recording.select(slice(6, None)))
    with h5py.File("b.h5", "r+") as file:
        file[name][8, 1] = np.nan
    assert build("a.npz b.h5 -o m.h5 --paths 3") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert "b.h5: slot 8 " in line
    expected = ckmap.build_map(recording.select(np.arange(24) != 14), num_paths=3)
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(expected)


def test_a_cell_without_a_sound_slot_is_reported_and_skipped(toy_site, recording, capsys):
    with h5py.File("r.h5", "r+") as file:
        file["received"][2::6, 3, 1] = np.nan
    assert build("r.h5 -o m.h5 --paths 3") == 3
    out, err = capsys.readouterr()
    assert "skipped 1" in out
    assert all(part in err.splitlines()[-1] for part in ("cell (2, 0)", "r.h5", "2, 8, 14, 20", "NaN"))
    expected = toy_site.cells(ckmap.build_map(recording, num_paths=3))
    del expected[2, 0]
    assert toy_site.cells(ckmap.load_map("m.h5")) == expected


@posix_only
def test_a_second_update_waits_for_the_first(toy_site, older_map, monkeypatch, tmp_path):
    for cell in (1, 2):
        save_recording(f"{cell}.npz", toy_site.recording([cell]))
    (tmp_path / "alias.h5").symlink_to("m.h5")
    waiting, save_map, later = threading.Event(), command.save_map, []
    monkeypatch.setattr(command, "report", lambda text: waiting.set())

    def start_the_other_then_save(*arguments):
        if not later:
            later.append(pool.submit(build, "2.npz --update alias.h5"))
            assert waiting.wait(30)
        save_map(*arguments)

    monkeypatch.setattr(command, "save_map", start_the_other_then_save)
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:  # the two would mix up their filters
        assert (build("1.npz --update m.h5"), later[0].result()) == (0, 0)
    assert sorted(ckmap.load_map("m.h5").cell_indices[:, 0]) == [1, 2, 9]


def test_a_map_that_another_program_saves_meanwhile_is_kept(older_map, monkeypatch, capsys):
    builder_of, other = task.builder_of, ckmap.load_map("m.h5")
    monkeypatch.setattr(task, "builder_of", lambda method: other.save("m.h5") or builder_of(method))
    assert build("r.h5 --update m.h5") == 1
    assert "changed during the update" in capsys.readouterr().err
    assert len(ckmap.load_map("m.h5")) == 1


def test_a_cell_whose_builder_fails_keeps_its_old_paths(toy_site, recording, monkeypatch, capsys):
    old = ckmap.build_map(toy_site.recording(range(6), seed=1), num_paths=3)
    old.save("m.h5")
    builder = task.builder_of("auto")

    def failing(cell_recording, *others):
        if cell_recording.positions[0, 0] // 2 == 4:
            raise ArithmeticError("no luck")
        return builder(cell_recording, *others)

    monkeypatch.setattr(task, "builder_of", lambda method: failing)
    assert build("r.h5 --update m.h5 --threads 2") == 3
    assert "cell (4, 0): ArithmeticError: no luck" in capsys.readouterr().err
    updated = ckmap.load_map("m.h5")
    assert [updated.cell(row) == old.cell(row) for row in range(6)] == [row == 4 for row in range(6)]


def test_only_the_cell_that_keeps_crashing_workers_is_skipped(recording, monkeypatch, capsys):
    crashes = {1: 99, 4: 1}

    class Crashing(ThreadPoolExecutor):
        def submit(self, function, cell_task):
            ix = cell_task.index[0]
            crashes[ix] = crashes.get(ix, 0) - 1
            return super().submit(function, cell_task) if crashes[ix] < 0 else super().submit(divmod, 1, 0)

    with Crashing(2) as pool:
        monkeypatch.setattr(command, "connect", lambda *_: nullcontext(Cluster(pool, (ZeroDivisionError,))))
        assert build("r.h5 -o m.h5 --paths 3") == 3
    assert "skipped cell (1, 0)" in capsys.readouterr().err
    assert ckmap.load_map("m.h5").cell_indices[:, 0].tolist() == [0, 2, 3, 4, 5]


def test_no_map_is_written_when_every_cell_fails(recording, tmp_path, capsys):
    with h5py.File("r.h5", "r+") as file:
        file["received"][:, 0, 0] = np.inf
    assert build("r.h5 -o m.h5") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "infinity" in line
    assert files(tmp_path) == ["r.h5"]


@posix_only
@pytest.mark.parametrize(("limit", "full_at"), [(500, "m.h5.checkpoint:"), (4000, "m.h5:")])
def test_a_full_disk_spares_the_old_map_and_the_finished_cells(
    toy_site, recording, older_map, tmp_path, run_python, built_cells, limit, full_at
):
    failed = run_python(LIMITED, limit, *BUILD.split())
    assert failed.returncode == 1
    (line,) = failed.stderr.splitlines()
    assert full_at in line
    assert (tmp_path / "m.h5").read_bytes() == older_map
    assert files(tmp_path) == ["m.h5", "m.h5.checkpoint", "r.h5"]

    assert build("r.h5 -o m.h5 --paths 3") == 0
    assert len(built_cells) < 6
    assert toy_site.cells(ckmap.load_map("m.h5")) == toy_site.cells(ckmap.build_map(recording, num_paths=3))


@pytest.mark.parametrize(("suffix", "cells_per_file"), [("h5", 24), ("npz", 4)])
def test_memory_does_not_follow_the_signal_data(toy_site, recording, suffix, cells_per_file):
    def peak(num_cells):
        names = []
        for first in range(0, num_cells, cells_per_file):
            names.append(f"{first}.{suffix}")
            cells = range(first, min(first + cells_per_file, num_cells))
            save_recording(names[-1], toy_site.recording(cells, slots=20))
        tracemalloc.start()
        try:
            assert build(f"{' '.join(names)} -o m.h5 --paths 1 --method omp") == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # imports and caches
    added_signal_bytes = 20 * 20 * recording.received[0].nbytes
    assert peak(24) - peak(4) < added_signal_bytes / 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("r.h5", "-o MAP"),
        ("absent.h5 -o m.h5", "absent.h5: No such file"),
        ("r.h5 -o r.h5", "also an input"),
        ("r.h5 -o absent/m.h5", "directory that exists"),
        ("r.h5 -o .", "name of a file"),
        ("r.h5 other.h5 -o m.h5", "other.h5: expected the subcarrier_spacing"),
        ("r.h5 -o m.h5 --paths 0", "paths"),
        ("r.h5 -o m.h5 --threads 0", "threads"),
        ("r.h5 -o m.h5 --cell-size -1", "cell_size"),
        ("r.h5 -o m.h5 --max-slots 0", "max-slots"),
        ("r.h5 -o m.h5 --method omp --synchronize", "synchronize"),
        ("r.h5 --update other.h5", "not a ckmap map"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_nothing(recording, tmp_path, capsys, text, cause):
    save_recording("other.h5", replace(recording, subcarrier_spacing=15e3))
    assert build(text) == 1
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)
    assert cause in err
    assert files(tmp_path) == ["other.h5", "r.h5"]
