"""ckmap reproduce on worker processes, with a tiny sweep in place of the quick one."""

import os

import pytest

from ckmap import AntennaArray, experiments
from ckmap.cli.main import main
from ckmap.simulation import Scenario

TINY = experiments.Sweep(
    trials=5,
    scenario=Scenario(AntennaArray(2, 2), range(32), slots_per_cell=4, num_interferers=1),
    num_paths=3,
    path_counts=[3],
    map_sinrs_db=[-5],
    sinrs_db=[5],
    cell_sizes=[2],
    inrs_db=[10],
)


@pytest.mark.filterwarnings("ignore::ckmap.CkmapWarning")
def test_processes_give_the_numbers_of_one_thread(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(experiments, "QUICK", TINY)
    environment = dict(os.environ)
    assert (
        main(["reproduce", "--quick", "--trials=2", "--seed=4", "--jobs=2", f"--out={tmp_path / 'a'}"]) == 0
    )
    output = capsys.readouterr()
    assert "-20.5" in output.out
    assert "100%" in output.err
    assert dict(os.environ) == environment

    experiments.reproduce(
        tmp_path / "b", experiments.Sweep(**{**vars(TINY), "trials": 2, "seed": 4}), threads=1
    )
    tables = sorted(path.name for path in (tmp_path / "a").glob("*.csv"))
    assert len(tables) == 5
    for name in tables:
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


@pytest.mark.parametrize("option", ["--trials=1", "--seed=-1", "--jobs=0"])
def test_a_mistake_is_one_line(option, tmp_path, capsys):
    assert main(["reproduce", option, "--out", str(tmp_path / "out")]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert option.strip("-").partition("=")[0] in line
    assert not (tmp_path / "out").exists()
