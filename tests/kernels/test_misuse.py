"""No call into the compiled module may crash or hang the interpreter."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("target", "seeds"), [("kernels", 150), ("message_passing", 80), ("path_fit", 80), ("estimator", 200)]
)
def test_the_interpreter_survives(target, seeds):
    command = [sys.executable, Path(__file__).with_name("misuse.py"), target, "0", str(seeds)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    last_line = result.stdout.strip().rpartition("\n")[2]
    assert result.returncode == 0, f"{last_line}\n{result.stderr}"
    returned, refused = map(int, last_line.split())
    assert returned > seeds and refused > 0  # the calls reached both the kernels and their checks
