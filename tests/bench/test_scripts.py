"""The small benchmarks run, and their figures are in the order that they must be."""

import subprocess
import sys
from pathlib import Path


def lines_of(script, *options):
    command = [sys.executable, Path(__file__).parents[2] / "bench" / script, *options]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


def column(lines, number):
    return [float(line.split("|")[number]) for line in lines]


def test_no_beam_beats_the_true_channels_best():
    best, *others = column(lines_of("positions.py", "--quick")[-6:], 2)
    assert all(0 < gain <= best for gain in others)


def test_calibration_gains_only_where_the_radio_needs_it():
    rows = lines_of("radios.py", "--quick")[2:4]
    (ideal_off, rough_off), (ideal_on, rough_on) = column(rows, 2), column(rows, 3)
    assert ideal_on == ideal_off
    assert rough_on < rough_off - 2


def test_ckmap_leads_the_alternatives_at_a_low_sinr():
    *others, ours = column(lines_of("alternatives.py", "--drops", "1")[2:], 2)
    assert ours < min(others)


def test_more_slots_make_a_better_cell():
    weakest = lines_of("survey.py", "--quick")[2:3]
    assert column(weakest, 7) < column(weakest, 2)
