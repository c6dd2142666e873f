import os
import subprocess
import sys

import pytest

from ckmap.io.atomic import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and limits")


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.txt", "old")]


@posix
def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "v1.txt", tmp_path / "current.txt"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_others_never_have_more_or_less_access_than_to_the_old_file(tmp_path, mode):
    target = tmp_path / "private.txt"
    target.touch()
    target.chmod(mode)
    with atomic_write(target) as temporary:
        assert temporary.stat().st_mode & 0o777 == mode | 0o200
    assert target.stat().st_mode & 0o777 == mode


@posix
def test_the_content_and_then_its_name_reach_the_disk(tmp_path, monkeypatch):
    target, synced = tmp_path / "result.txt", []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, target.exists())))
    with atomic_write(target) as temporary:
        temporary.write_text("new")
    assert synced == [(target.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


@posix
def test_pipes_and_descriptors_are_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader, (tmp_path / "log").open("a") as log:
        print("before", file=log, flush=True)
        for path in (pipe, f"/dev/fd/{log.fileno()}"):
            with atomic_write(path) as temporary:
                temporary.write_text("new")
            assert not temporary.exists()
        assert (pipe.is_fifo(), reader.read()) == (True, "new")
    assert (tmp_path / "log").read_text() == "before\nnew"


def test_errors_name_the_requested_path(tmp_path):
    for path in (tmp_path / "missing" / "result.txt", tmp_path):
        with pytest.raises(OSError) as caught, atomic_write(path):
            pass
        assert caught.value.filename == str(path)


FULL_DISK = """
import errno, pathlib, resource, sys
import h5py, numpy as np, scipy.io
from ckmap.io import save_recording
from ckmap import *

array = AntennaArray(4, 4)
recording = Recording(np.ones((9, 64, 16)), np.ones(64), np.zeros((9, 2)), array=array, subcarrier_spacing=1)
cell = Cell(Paths(np.zeros(60), np.zeros((60, 2)), np.ones(60), array), 1, 1.0)
channel_map = ChannelMap.from_cells({(i, 0): cell for i in range(50)}, cell_size=1, array=array,
                                    subcarrier_spacing=1, subcarriers=[0], method="", num_paths=60)
writers = {name: lambda path: save_recording(path, recording) for name in ("r.npz", "r.h5", "r.mat")}
writers["r73.mat"] = lambda path: save_recording(path, recording, matlab_version="7.3")
writers["map.h5"] = channel_map.save
_, unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for name, write in writers.items():
    path = pathlib.Path(sys.argv[1], name)
    write(path)
    before = path.read_bytes()
    for room in (0, 1000, len(before) // 2, len(before) - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, unlimited))
        try:
            write(path)
        except OSError as error:
            assert (error.errno, error.filename) == (errno.EFBIG, str(path)), repr(error)
        else:
            sys.exit(f"{name} was written into {room} bytes")
        resource.setrlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))
        assert path.read_bytes() == before
"""


@posix
def test_no_writer_damages_an_existing_file_when_space_runs_out(tmp_path):
    result = subprocess.run([sys.executable, "-c", FULL_DISK, tmp_path], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.h5", "r.h5", "r.mat", "r.npz", "r73.mat"]
