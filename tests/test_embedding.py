"""ckmap as a guest in someone else's process."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ckmap
from ckmap.io import map_file, save_recording

ONLY_NUMPY = """
import sys
import numpy

before = set(sys.modules)
import ckmap

print(*{name.partition(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names - {"numpy"})
"""

NO_TRACE = """
import logging, os, pickle, random, signal, sys, threading, warnings
import numpy as np

def state():
    return (
        dict(os.environ), os.getcwd(), list(sys.path), list(warnings.filters), threading.active_count(),
        np.geterr(), np.get_printoptions(), pickle.dumps(np.random.get_state()), random.getstate(),
        signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM), list(logging.root.handlers),
        sys.float_info.min / 4 > 0,  # false if the CPU is left flushing denormal numbers to zero
    )

before = state()
import ckmap
assert state() == before, "the import changed something"

with np.load(sys.argv[1]) as file:
    signals = [file[name] for name in ("received", "pilots", "positions")]
recording = ckmap.Recording(*signals, array=ckmap.AntennaArray(4, 2), subcarrier_spacing=30e3)
for threads in (1, 2):
    channel_map = ckmap.build_map(recording, num_paths=3, threads=threads)
    ckmap.ChannelEstimator(channel_map, threads=threads).estimate(*signals)
assert state() == before, "building or estimating changed something"
"""

# The parent has used threads before the fork, and another of its threads is estimating during it.
FORKED = """
import faulthandler, os, sys, threading
import numpy as np
import ckmap
from ckmap.io import map_file

map_file.IN_MEMORY_BYTES = 0
recording, channel_map = ckmap.load_recording(sys.argv[1]), ckmap.load_map(sys.argv[2])
signals = (recording.received, recording.pilots, recording.positions)
estimator = ckmap.ChannelEstimator(channel_map, threads=2)
expected = estimator.estimate(*signals).channels
done = threading.Event()

def keep_busy():
    while not done.is_set():
        estimator.estimate(*signals)

threading.Thread(target=keep_busy).start()
statuses = []
for _ in range(8):
    if (child := os.fork()) == 0:
        faulthandler.dump_traceback_later(60, exit=True)  # a deadlock must not outlive the test
        same_estimates = np.array_equal(estimator.estimate(*signals).channels, expected)
        same_cell = ckmap.build_map(recording, num_paths=3, threads=2).cell(1) == channel_map.cell(1)
        os._exit(0 if same_estimates and same_cell else 1)
    statuses.append(os.waitpid(child, 0)[1])
    if statuses[-1]:
        break
done.set()
print(*statuses)
"""


@pytest.fixture(scope="module")
def recording(toy_site):
    return toy_site.recording()


@pytest.fixture(scope="module")
def channel_map(recording):
    return ckmap.build_map(recording, num_paths=3)


def channels(estimator, recording):
    return estimator.estimate(recording.received, recording.pilots, recording.positions).channels


def test_the_import_loads_numpy_and_no_other_package(run_python):
    assert run_python(ONLY_NUMPY).stdout.split() == ["ckmap"]


def test_nothing_is_printed_and_no_global_state_changes(recording, tmp_path, run_python):
    save_recording(tmp_path / "r.npz", recording)
    ended = run_python(NO_TRACE, tmp_path / "r.npz")
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "", ""), ended.stderr


@pytest.mark.parametrize("method", ["auto", "mmse-irc"])
def test_a_used_estimator_pickles_without_its_file(recording, channel_map, tmp_path, monkeypatch, method):
    monkeypatch.setattr(map_file, "IN_MEMORY_BYTES", 0)  # as for a map that stays on disk
    channel_map.save(tmp_path / "m.h5")
    options = {"method": method, "threads": 2, "output_subcarriers": [3, 1, 40]}
    estimator = ckmap.ChannelEstimator(ckmap.load_map(tmp_path / "m.h5"), **options)
    expected = channels(estimator, recording)
    pickled = pickle.dumps(estimator)
    del estimator
    (tmp_path / "m.h5").unlink()
    np.testing.assert_array_equal(channels(pickle.loads(pickled), recording), expected)


def test_a_map_pickles(toy_site, channel_map):
    copy = pickle.loads(pickle.dumps(channel_map))
    assert (toy_site.cells(copy), repr(copy)) == (toy_site.cells(channel_map), repr(channel_map))


@pytest.mark.parametrize("method", ["auto", "mmse-irc"])
def test_threads_share_one_estimator(recording, channel_map, method):
    slots = [recording.select(slot % recording.num_slots) for slot in range(200)]
    alone, shared = (ckmap.ChannelEstimator(channel_map, method=method) for _ in range(2))
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda slot: channels(shared, slot), slots))
    np.testing.assert_array_equal(results, [channels(alone, slot) for slot in slots])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_everything_works_after_a_fork(recording, channel_map, tmp_path, run_python):
    save_recording(tmp_path / "r.h5", recording)
    channel_map.save(tmp_path / "m.h5")
    ended = run_python(FORKED, tmp_path / "r.h5", tmp_path / "m.h5")
    assert ended.stdout.split() == ["0"] * 8, ended.stderr
