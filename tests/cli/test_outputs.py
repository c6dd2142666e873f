"""An output replaces only its like, and a device is written to."""

import io
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import ckmap
from ckmap.cli import inspect
from ckmap.cli.main import main
from ckmap.io import save_recording

SIMULATE = "simulate --cells 1 --columns 2 --rows 1 --subcarriers 12 --slots-per-cell 2 --clusters 1 -o"
COMMANDS = {
    "map.h5": "build r.h5 --method omp --paths 1 -o",
    "estimates.h5": "estimate m.h5 r.h5 -o",
    "simulation.h5": SIMULATE,
    "paths.csv": "inspect m.h5 --csv",
    "picture.svg": "inspect m.h5 --plot",
}


def draw_nothing(patch):
    patch.setattr(
        inspect, "map_figure", lambda *_, **__: Figure((1, 1))
    )  # drawing is slow, and not at issue here


@pytest.fixture(scope="module")
def originals(toy_site, tmp_path_factory):
    """A folder with each command's output, a measured recording and some notes."""
    folder = tmp_path_factory.mktemp("outputs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        save_recording("r.h5", replace(toy_site.recording([0]), channels=None))
        ckmap.build_map(toy_site.recording([0]), num_paths=1).save("m.h5")
        draw_nothing(patch)
        for name, command in COMMANDS.items():
            assert main([*command.split(), name]) == 0
    np.savez(folder / "capture.npz", rxGrid=np.ones(3))
    (folder / "notes.txt").write_text("lat,lon\n")
    (folder / "cut.h5").write_bytes((folder / "r.h5").read_bytes()[:999])
    return folder


@pytest.fixture
def folder(originals, tmp_path, monkeypatch):
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    draw_nothing(monkeypatch)
    return tmp_path


@pytest.mark.parametrize("output", COMMANDS)
def test_only_an_earlier_output_or_an_empty_file_is_replaced(folder, capsys, output):
    target = folder / f"target.{output.partition('.')[2]}"
    command = [*COMMANDS[output].split(), target.name]
    for other in sorted({*COMMANDS, "r.h5", "capture.npz", "notes.txt", "cut.h5"} - {output}):
        shutil.copy(other, target)
        assert main(command) == 1
        assert "will not write" in capsys.readouterr().err
        assert target.read_bytes() == (folder / other).read_bytes()
    shutil.copy(output, target)
    earlier = target.stat().st_ino
    assert main(command) == 0
    assert target.stat().st_ino != earlier
    if output == "paths.csv":
        target.write_bytes(b"")
        assert main(command) == 0


@pytest.mark.parametrize(
    ("command", "name"), [("demo", "map.h5"), ("demo", "recording.npz"), ("reproduce", "headlines.csv")]
)
def test_commands_that_fill_a_folder_spare_what_is_there(folder, capsys, command, name):
    shutil.copy("r.h5", name)
    assert main([command, "--out", "."]) == 1
    assert f"{name}, which is a recording" in capsys.readouterr().err
    assert (folder / name).read_bytes() == (folder / "r.h5").read_bytes()


def test_the_demo_spares_a_map_that_is_not_its_own(folder, capsys):
    assert main(["demo", "--out", "."]) == 1
    assert "not from an earlier demo" in capsys.readouterr().err


def test_a_checkpoint_does_not_take_the_name_of_a_recording(folder):
    shutil.copy("r.h5", "map.h5.checkpoint")
    assert main([*COMMANDS["map.h5"].split(), "map.h5"]) == 0
    assert (folder / "map.h5.checkpoint").read_bytes() == (folder / "r.h5").read_bytes()


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/stdout")
def test_standard_output_gets_the_file_and_nothing_else(folder, capfdbinary):
    for output in ("map.h5", "paths.csv"):
        assert main([*COMMANDS[output].split(), "/dev/stdout"]) == 0
        assert capfdbinary.readouterr().out == (folder / output).read_bytes()
    for output, variable in (("estimates.h5", "error_variance"), ("simulation.h5", "received")):
        assert main([*COMMANDS[output].split(), "/dev/stdout"]) == 0
        out, err = capfdbinary.readouterr()
        assert variable in np.load(io.BytesIO(out))
        assert b"slot" in err
