"""Builds on a real Dask cluster of worker processes, all on the loopback interface."""

import logging
import socket

import pytest
from distributed import Client, LocalCluster

import ckmap
from ckmap.cli import cluster as cluster_module
from ckmap.cli.main import main
from ckmap.io import save_recording

# Runs in each worker: the one that can remove the marker file dies in the middle of cell (3, 0).
PRELOAD = """
import os, signal
from ckmap.construction import robust, task

def deadly(recording, *others):
    if recording.positions[0, 0] // 2 == 3 and os.path.exists({marker!r}):
        os.remove({marker!r})
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return robust.build_robust_cell(recording, *others)

task.builder_of = lambda method: deadly
"""


@pytest.fixture(scope="module")
def marker(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster") / "kill-a-worker"


@pytest.fixture(scope="module")
def cluster(marker):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(marker.parent),
        preload=[PRELOAD.format(marker=str(marker))],
        silence_logs=logging.CRITICAL,
    ) as running:
        yield running


def test_build_map_survives_a_killed_worker(toy_site, cluster, marker):
    recording = toy_site.recording(range(12))
    marker.touch()
    with Client(cluster, set_as_default=False) as client:
        remote = ckmap.build_map(recording, num_paths=3, executor=client.get_executor())
    assert not marker.exists()
    assert toy_site.cells(remote) == toy_site.cells(ckmap.build_map(recording, num_paths=3))


def test_the_command_survives_a_killed_worker(toy_site, cluster, marker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_recording("r.h5", toy_site.recording(range(12)))
    marker.touch()
    assert main(["build", "r.h5", "-o", "remote.h5", "--scheduler", cluster.scheduler_address]) == 0
    assert not marker.exists()
    assert main(["build", "r.h5", "-o", "local.h5"]) == 0
    assert (tmp_path / "remote.h5").read_bytes() == (tmp_path / "local.h5").read_bytes()


def test_workers_with_another_version_are_refused(toy_site, cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster_module, "__version__", "99.0")
    save_recording("r.h5", toy_site.recording())
    assert main(["build", "r.h5", "-o", "m.h5", "--scheduler", cluster.scheduler_address]) == 1
    assert "expected ckmap 99.0" in capsys.readouterr().err


def test_an_absent_scheduler_is_one_line(toy_site, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    save_recording("r.h5", toy_site.recording())
    with socket.socket() as reserved:  # ours, and never listening
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert main(["build", "r.h5", "-o", "m.h5", "--scheduler", address]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"cannot connect to {address}" in line
