"""The benchmark of the search over cells runs, and its gains are in the order that they must be."""

import subprocess
import sys
from pathlib import Path


def test_no_beam_beats_the_true_channels_best():
    script = Path(__file__).parents[2] / "bench" / "positions.py"
    output = subprocess.run([sys.executable, script, "--quick"], capture_output=True, text=True, check=True)
    best, *others = (float(line.split("|")[2]) for line in output.stdout.splitlines()[-6:])
    assert all(0 < gain <= best for gain in others)
