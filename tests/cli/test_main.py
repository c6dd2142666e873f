"""What all commands share: the version, and how mistakes, warnings and closed pipes end."""

import os
import subprocess
import sys
import warnings

import pytest

import ckmap
from ckmap.cli import inspect
from ckmap.cli.main import COMMANDS, main
from ckmap.kernels.loader import instruction_set
from ckmap.model import CkmapWarning
from ckmap.version import __version__


def test_the_version_names_the_instruction_set():
    command = [sys.executable, "-m", "ckmap", "--version"]
    assert subprocess.check_output(command, text=True) == f"ckmap {__version__} ({instruction_set()})\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"usage: ckmap {name}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text", ["", "learn", "build", "build r.h5 --paths many", "estimate m r -o e --fast"]
)
def test_wrong_usage_is_one_line(text, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(text.split())
    out, err = capsys.readouterr()
    assert (out, len(err.splitlines())) == ("", 1)


def test_a_file_name_cannot_break_the_line(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "two\nlines\x1b[2J.h5")]) == 1
    assert capsys.readouterr().err.endswith("two lines\\x1b[2J.h5: No such file or directory\n")


def test_a_defect_is_one_line_too(monkeypatch, capsys):
    monkeypatch.setattr(inspect, "run", lambda args: {}["key"])
    assert main(["inspect", "m.h5"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "unexpected KeyError" in line


def test_a_warning_is_one_line_given_once(monkeypatch, capsys):
    def run(args):
        for _ in range(3):
            warnings.warn("look\nout", CkmapWarning, stacklevel=1)
        return 0

    monkeypatch.setattr(inspect, "run", run)
    assert main(["inspect", "m.h5"]) == 0
    assert capsys.readouterr().err == "ckmap: warning: look out\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX pipes")
def test_a_closed_pipe_is_silent(toy_site, tmp_path):
    ckmap.build_map(toy_site.recording(), num_paths=1, method="omp").save(tmp_path / "m.h5")
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "ckmap", "inspect", tmp_path / "m.h5"]
    ended = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (ended.returncode, ended.stderr) == (141, b"")


def test_a_wrong_instruction_set_is_one_line(run_python):
    code = "import sys, _ckmap_launcher; sys.exit(_ckmap_launcher.main())"
    ended = run_python(code, "--version", env=os.environ | {"CKMAP_ISA": "avx9"})
    assert ended.returncode == 1
    (line,) = ended.stderr.splitlines()
    assert "CKMAP_ISA='avx9'" in line


INTERRUPTED_IN_A_FINALIZER = """
import signal, sys, time
import _ckmap_launcher
from ckmap.cli import inspect

class Unlucky:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def run(args):
    Unlucky()
    for _ in range(1000):
        time.sleep(0.01)
    return 0

signal.signal(signal.SIGINT, signal.default_int_handler)
inspect.run = run
sys.exit(_ckmap_launcher.main())
"""


def test_ctrl_c_inside_a_finalizer_is_not_lost(run_python):
    ended = run_python(INTERRUPTED_IN_A_FINALIZER, "inspect", "m.h5")
    assert (ended.returncode, ended.stderr) == (130, "ckmap: interrupted\n")


INTERRUPTED_WHILE_TIDYING_UP = """
import signal, sys, threading
import _ckmap_launcher
from ckmap.cli import inspect

def run(args):
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.raise_signal(signal.SIGINT)
        print("tidied up", flush=True)
        threading.Event().wait()

signal.signal(signal.SIGINT, signal.default_int_handler)
inspect.run, _ckmap_launcher._GRACE_SECONDS = run, 0.3
sys.exit(_ckmap_launcher.main())
"""


def test_a_second_ctrl_c_lets_the_tidying_go_on_but_not_forever(run_python):
    ended = run_python(INTERRUPTED_WHILE_TIDYING_UP, "inspect", "m.h5")
    assert (ended.returncode, ended.stdout, ended.stderr) == (130, "tidied up\n", "")
