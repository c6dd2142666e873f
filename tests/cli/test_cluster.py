"""Builds on a real Dask cluster of worker processes, all on the loopback interface."""

import logging
import socket
import time
from dataclasses import replace

import pytest
from distributed import Client, LocalCluster

import ckmap
from ckmap.cli import cluster as cluster_module
from ckmap.cli.main import main
from ckmap.io import save_recording

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}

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
        local_directory=str(marker.parent),
        preload=[PRELOAD.format(marker=str(marker))],
        **LOOPBACK,
    ) as running:
        yield running


def test_clusters_are_the_same_on_dask(toy_site, cluster):
    recording = replace(toy_site.recording([0, 7], slots=8), positions=None)
    with Client(cluster, set_as_default=False) as client:
        remote = ckmap.build_map(recording, num_paths=3, executor=client.get_executor())
    assert len(remote) == 2
    assert toy_site.cells(remote) == toy_site.cells(ckmap.build_map(recording, num_paths=3))


def test_build_map_survives_a_killed_worker(toy_site, cluster, marker):
    recording = toy_site.recording(range(6))
    marker.touch()
    with Client(cluster, set_as_default=False) as client:
        remote = ckmap.build_map(recording, num_paths=3, executor=client.get_executor())
    assert not marker.exists()
    assert toy_site.cells(remote) == toy_site.cells(ckmap.build_map(recording, num_paths=3))


def test_the_command_survives_a_killed_worker(toy_site, cluster, marker, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_recording("r.h5", toy_site.recording(range(6)))
    marker.touch()
    assert (
        main(["build", "r.h5", "-o", "remote.h5", "--paths=3", "--scheduler", cluster.scheduler_address]) == 0
    )
    assert not marker.exists()
    assert main(["build", "r.h5", "-o", "local.h5", "--paths=3"]) == 0
    assert (tmp_path / "remote.h5").read_bytes() == (tmp_path / "local.h5").read_bytes()


@pytest.fixture
def refusal(toy_site, tmp_path, monkeypatch, capsys):
    """Builds on a cluster that will not do, and returns the last line of the complaint."""
    monkeypatch.chdir(tmp_path)
    save_recording("r.h5", toy_site.recording())

    def build(address, *options):
        assert main(["build", "r.h5", "-o", "m.h5", "--scheduler", address, *options]) == 1
        *waiting, line = capsys.readouterr().err.splitlines()
        assert all("waiting up to" in text for text in waiting)
        return line

    return build


@pytest.fixture
def small_cluster():
    """A scheduler without workers. Those that join it run in this process."""
    with LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOOPBACK) as running:
        yield running


def test_machines_without_this_version_are_refused(cluster, refusal, monkeypatch):
    monkeypatch.setattr(cluster_module, "_VERSION_NAME", "not_installed:__version__")
    assert "on the scheduler, got ModuleNotFoundError" in refusal(cluster.scheduler_address)
    monkeypatch.setattr(cluster_module, "_VERSION_NAME", "ckmap:__version__")
    for module in (ckmap, cluster_module):  # the scheduler runs in this process, and the workers do not
        monkeypatch.setattr(module, "__version__", "99.0")
    assert "expected ckmap 99.0 on tcp://127.0.0.1" in refusal(cluster.scheduler_address)


@pytest.mark.parametrize(
    ("protocol", "listens"), [("tcp", False), ("tcp", True), ("tls", True), ("http", True)]
)
def test_an_absent_silent_or_misnamed_scheduler_is_one_line(refusal, monkeypatch, protocol, listens):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # ours, and never answering
        reserved.bind(("127.0.0.1", 0))
        if listens:
            reserved.listen()
        address = f"{protocol}://127.0.0.1:{reserved.getsockname()[1]}"
        assert f"cannot connect to {address}" in refusal(address)


def test_a_cluster_that_has_no_worker_or_loses_its_last_is_given_up(small_cluster, refusal, monkeypatch):
    monkeypatch.setattr(cluster_module, "_POLL_SECONDS", 0.05)
    address = small_cluster.scheduler_address
    assert "no worker for 0.1 s" in refusal(address, "--wait", "0.1")

    small_cluster.scale(1)
    small_cluster.wait_for_workers(1)
    check_workers = cluster_module._check_workers

    def check_then_lose_them(client):
        check_workers(client)
        small_cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)

    monkeypatch.setattr(cluster_module, "_check_workers", check_then_lose_them)
    assert "no worker for 0.1 s" in refusal(address, "--wait", "0.1")
