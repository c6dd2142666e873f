"""ckmap reproduce on worker processes, with a tiny sweep in place of the quick one."""

import os
import signal
import time
from concurrent.futures import BrokenExecutor

import pytest
from matplotlib.figure import Figure

from ckmap import AntennaArray, experiments
from ckmap.cli.main import main
from ckmap.cli.worker_processes import worker_processes
from ckmap.experiments import figures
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
    monkeypatch.setattr(figures, "draw", lambda *_: Figure((1, 1)))  # drawing is slow, and not at issue here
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


@pytest.mark.skipif(not hasattr(signal, "pthread_sigmask"), reason="needs POSIX signals")
def test_workers_never_see_ctrl_c_and_are_not_waited_for():
    with pytest.raises(KeyboardInterrupt), worker_processes(1) as pool:
        assert signal.SIGINT in pool.submit(signal.pthread_sigmask, signal.SIG_BLOCK, []).result()
        endless = pool.submit(time.sleep, 60)
        while not endless.running():
            time.sleep(0.01)
        raise KeyboardInterrupt
    assert isinstance(endless.exception(), BrokenExecutor)


@pytest.mark.parametrize("option", ["--trials=1", "--seed=-1", "--jobs=0"])
def test_a_mistake_is_one_line(option, tmp_path, capsys):
    assert main(["reproduce", option, "--out", str(tmp_path / "out")]) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert option.strip("-").partition("=")[0] in line
    assert not (tmp_path / "out").exists()
