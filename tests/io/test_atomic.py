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


def test_errors_name_the_requested_path(tmp_path):
    for path in (tmp_path / "missing" / "result.txt", tmp_path):
        with pytest.raises(OSError) as caught, atomic_write(path):
            pass
        assert caught.value.filename == str(path)


FULL_DISK = """
import errno, pathlib, resource, sys
import h5py, numpy as np, scipy.io
from ckmap.io import save_recording
from ckmap.model import *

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
