"""ckmap demo, from the simulator to the picture."""

import re

from matplotlib.image import imread

import ckmap
from ckmap.cli.main import main


def test_demo_prints_the_expected_ordering_and_saves_its_files(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path / "new")]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
    rows = {line[:42].strip(): list(map(float, re.findall(r"-?\d+\.\d", line[42:]))) for line in lines}
    assert rows["Algorithm 1, greedy start"][0] < min(rows["OMP-based"][0], rows["ICI-non-cognitive"][0]) - 4

    plain, default = rows["Least squares"], rows["Default estimator with the default map"]
    papers, bound = rows["MMSE-IRC with Algorithm 1's map"], rows["Lower bound of that map"]
    assert all(ours < theirs for ours, theirs in zip(default, plain, strict=True))
    assert papers[0] < plain[0] - 15
    assert default[-1] < bound[-1] <= papers[-1]

    assert imread(tmp_path / "new" / "paths.png").std() > 0.02
    assert len(ckmap.load_map(tmp_path / "new" / "map.h5")) == 3
    assert ckmap.load_recording(tmp_path / "new" / "recording.npz").num_slots == 42


def test_locate_finds_the_users_of_a_smaller_site(tmp_path, capsys, monkeypatch):
    for name, value in (("SIZE", (12.0, 8.0)), ("SURVEY_SLOTS", 30), ("USERS", 8)):
        monkeypatch.setattr(f"ckmap.experiments.locating.{name}", value)
    assert main(["demo", "--locate", "--out", str(tmp_path)]) == 0
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
    rows = {line[:42].strip(): float(line[42:]) for line in lines}
    assert rows["Half of the users are within"] < 2
    assert rows["No position reported"] < rows["True position reported"] + 1
    assert rows["No positions, not even in the survey"] < rows["Without a map"] - 2
    assert imread(tmp_path / "site.png").std() > 0.02
