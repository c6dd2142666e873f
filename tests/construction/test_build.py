"""Maps of many cells: grouping, determinism, executors, warnings and updates."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import ckmap
from ckmap.construction import task
from ckmap.model import Cell, CellFlag, CkmapWarning, Paths

METHODS = [
    {"method": "auto"},
    {"method": "ici-unaware", "start": "random", "iterations": 5},
    {"method": "omp"},
]


@pytest.fixture
def calls(monkeypatch):
    """Replace every builder by one that notes what it is given and flags the cells with odd ix."""
    seen = {}

    def builder(recording, settings, rng, previous):
        index = tuple(int(i) for i in recording.positions[0] // 2)
        seen[index] = {
            "recording": recording,
            "settings": settings,
            "draw": rng.random(),
            "previous": previous,
        }
        paths = Paths([1e-7], [[0, 0]], [1.0], recording.array)
        return Cell(paths, recording.num_slots, 1.0, flags=CellFlag(CellFlag.UNSYNCHRONIZED * (index[0] % 2)))

    monkeypatch.setattr(task, "builder_of", lambda method: builder)
    return seen


@pytest.mark.parametrize("method", ["auto", "ici-unaware", "omp"])
def test_each_cell_learns_its_own_path(toy_site, method):
    cells = [5, -3, 0, 250_000]
    channel_map = ckmap.build_map(toy_site.recording(cells), num_paths=2, method=method)
    assert channel_map.cell_indices.tolist() == [[ix, 0] for ix in sorted(cells)]
    for ix in cells:
        cell = channel_map.cell_at([2 * ix + 1, 1])
        assert cell.num_slots == 4
        assert cell.paths.delays[0] == pytest.approx(toy_site.delay(ix), abs=0.05 * toy_site.tap)


@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
def test_the_map_does_not_depend_on_threads_order_or_layout(toy_site, options):
    recording = toy_site.recording(range(6))
    expected = toy_site.cells(ckmap.build_map(recording, num_paths=3, **options))
    last_cell_first = recording.select(np.argsort(-(recording.positions[:, 0] // 2), kind="stable"))
    column_major = replace(recording, received=np.asfortranarray(recording.received))
    for variant, threads in ((recording, 3), (last_cell_first, 1), (column_major, 2)):
        assert toy_site.cells(ckmap.build_map(variant, num_paths=3, threads=threads, **options)) == expected


def test_worker_processes_give_the_same_map(toy_site):
    recording = toy_site.recording()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for options in METHODS:
            remote = ckmap.build_map(recording, num_paths=3, executor=pool, **options)
            assert toy_site.cells(remote) == toy_site.cells(
                ckmap.build_map(recording, num_paths=3, **options)
            )


def test_each_cell_has_its_own_random_stream(toy_site, calls):
    def draws(cells, seed):
        calls.clear()
        ckmap.build_map(toy_site.recording(cells), seed=seed)
        return {index: call["draw"] for index, call in calls.items()}

    cells = [-2, 0, 2, 2**32]
    first = draws(cells, seed=0)
    assert len({*first.values(), *draws(cells, seed=1).values()}) == 8
    assert draws([2], seed=0) == {(2, 0): first[2, 0]}


def test_a_builder_gets_its_slots_in_order_and_never_the_truth(toy_site, calls):
    recording = toy_site.recording([4, 2])
    ckmap.build_map(recording)
    np.testing.assert_array_equal(calls[2, 0]["recording"].received, recording.received[1::2])
    assert calls[2, 0]["recording"].channels is None


def test_tasks_in_flight_stay_bounded(toy_site, calls):
    class Gated(ThreadPoolExecutor):
        """Lets nothing run until the caller has stopped submitting."""

        submitted = peak = 0
        gate = threading.Event()

        def submit(self, function, argument):
            self.submitted += 1
            self.peak = max(self.peak, self.submitted - len(calls))
            return super().submit(lambda: (self.gate.wait(), function(argument))[1])

    with Gated(3) as pool:
        threading.Timer(0.3, pool.gate.set).start()
        assert len(ckmap.build_map(toy_site.recording(range(0, 100, 2), slots=1), executor=pool)) == 50
        assert pool.peak <= 6
        assert pool.submit(abs, -1).result() == 1  # the caller's executor is left running


def test_a_failing_cell_ends_the_build_and_its_threads(toy_site, monkeypatch):
    started = []

    def builder(*arguments):
        started.append(1)
        raise ArithmeticError("no luck")

    monkeypatch.setattr(task, "builder_of", lambda method: builder)
    with pytest.raises(ArithmeticError, match="no luck"):
        ckmap.build_map(toy_site.recording(range(40), slots=1), threads=2)
    assert len(started) <= 4
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ckmap")]


def test_flags_become_one_warning_at_the_caller(toy_site, calls):
    with pytest.warns(CkmapWarning, match=r"2 of 5 cells, the first being \(1, 0\).*synchronize") as caught:
        channel_map = ckmap.build_map(toy_site.recording(range(5)), threads=2)
    with pytest.warns(CkmapWarning, match=r"cell \(3, 0\)") as caught_in_update:
        channel_map.update(toy_site.recording([2, 3]))
    assert [warning.filename for warning in [*caught, *caught_in_update]] == [__file__] * 2


def test_every_flag_has_a_warning(toy_site, monkeypatch):
    cell = Cell(Paths([], [], [], toy_site.array), 1, 1.0, flags=~CellFlag(0))
    monkeypatch.setattr(task, "builder_of", lambda method: lambda *arguments: cell)
    with pytest.warns(CkmapWarning) as caught:
        ckmap.build_map(toy_site.recording([0]))
    assert len(caught) == len(CellFlag)


def test_progress_is_shown_only_on_request(toy_site, calls, capsys):
    recording = toy_site.recording([0, 2])
    ckmap.build_map(recording)
    assert capsys.readouterr() == ("", "")
    ckmap.build_map(recording, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "2/2" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cell_size": 0}, "cell_size"),
        ({"cell_size": float("nan")}, "cell_size"),
        ({"num_paths": 0}, "num_paths"),
        ({"num_paths": 2.5}, "num_paths"),
        ({"method": "music"}, "method.*'auto'.*'music'"),
        ({"threads": 0}, "threads"),
        ({"executor": "tcp://scheduler"}, "executor"),
        ({"seed": -1}, "seed"),
        ({"synchronize": "yes"}, "synchronize"),
        ({"method": "message-passing", "synchronize": True}, "synchronize.*'auto'.*'message-passing'"),
        ({"method": "omp", "synchronize": True}, "synchronize"),
        ({"method": "omp", "start": "random"}, "start"),
        ({"iterations": 5}, "iterations.*'message-passing'.*'auto'"),
        ({"prior": "site.h5"}, "prior"),
    ],
)
def test_bad_options_are_named(toy_site, options, message):
    with pytest.raises(ValueError, match=message):
        ckmap.build_map(toy_site.recording(), **options)


def test_a_prior_reaches_the_cells_that_it_holds(toy_site, calls):
    prior = ckmap.build_map(toy_site.recording([0, 2]))
    channel_map = ckmap.build_map(toy_site.recording([2, 4]), prior=prior)
    assert (calls[2, 0]["previous"], calls[4, 0]["previous"]) == (prior.cell(1), None)
    assert channel_map.cell_indices.tolist() == [[2, 0], [4, 0]]
    with pytest.raises(ValueError, match=r"prior.*'omp'"):
        ckmap.build_map(toy_site.recording(), prior=prior, method="omp")


@pytest.mark.parametrize("method", ["auto", "omp"])
def test_an_update_refreshes_only_the_visited_cells(toy_site, method):
    channel_map = ckmap.build_map(toy_site.recording([0, 1, 2]), num_paths=3, method=method)
    before = toy_site.cells(channel_map)
    assert channel_map.update(toy_site.recording([1, 7], seed=1, shift=2.0)) is channel_map
    after = toy_site.cells(channel_map)
    assert (after[0, 0], after[2, 0]) == (before[0, 0], before[2, 0])
    assert (len(after), channel_map.method, channel_map.num_paths) == (4, method, 3)
    for ix in (1, 7):
        assert after[ix, 0].paths.delays[0] == pytest.approx(toy_site.delay(ix, 2.0), abs=0.05 * toy_site.tap)


def test_an_update_starts_from_the_old_cell(toy_site, calls):
    channel_map = ckmap.build_map(toy_site.recording([0, 2]), num_paths=7, method="ici-unaware")
    old = channel_map.cell(1)
    channel_map.update(toy_site.recording([2], slots=2))
    assert calls[2, 0]["previous"] == old
    assert (calls[2, 0]["settings"].method, calls[2, 0]["settings"].num_paths) == ("ici-unaware", 7)


def test_an_incompatible_update_is_refused_before_any_work(toy_site, calls):
    recording = toy_site.recording([0])
    channel_map = ckmap.build_map(recording)
    calls.clear()
    for other, options, message in (
        (replace(recording, array=ckmap.AntennaArray(2, 4)), {}, "array"),
        (replace(recording, subcarrier_spacing=15e3), {}, "subcarrier_spacing"),
        (recording, {"cell_size": 3}, "cell_size"),
        (recording, {"prior": channel_map}, "prior"),
    ):
        with pytest.raises(ValueError, match=message):
            channel_map.update(other, **options)
    assert (calls, channel_map.revision) == ({}, 0)
