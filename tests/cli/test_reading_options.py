import argparse

import numpy as np
import pytest

from ckmap.cli.reading_options import add_reading_arguments, reading_options
from ckmap.io import load_recording
from ckmap.model import AntennaArray


def parse(line):
    parser = argparse.ArgumentParser()
    add_reading_arguments(parser)
    return reading_options(parser.parse_args(line.split()))


def test_the_options_read_a_foreign_file(tmp_path):
    grid = np.arange(4 * 12 * 2).reshape(4, 12, 2) * 1j
    np.savez(tmp_path / "r.npz", rxGrid=grid, pilots=np.ones(4), xy=[[1, 2], [3, 4]], channels=[0])
    options = parse(
        "--variable received=rxGrid --variable positions=xy --variable channels= "
        "--axes subcarrier,antenna,slot --axes positions=coordinate,slot --array-shape 3x2 --polarizations 2 "
        "--element-spacing 0.5,0.8 --subcarrier-spacing 30e3 --subcarriers -4:0:2,1,5"
    )
    recording = load_recording(tmp_path / "r.npz", **options)
    np.testing.assert_array_equal(recording.received, grid.transpose(2, 0, 1))
    assert recording.positions.tolist() == [[1, 3], [2, 4]]
    assert recording.subcarriers.tolist() == [-4, -2, 1, 5]
    assert (recording.array, recording.subcarrier_spacing) == (AntennaArray(3, 2, 2, 0.5, 0.8), 30e3)


@pytest.mark.parametrize(
    "line",
    [
        "--variable rxGrid",
        "--array-shape 32",
        "--element-spacing half",
        "--subcarriers 0:9:0",
        "--subcarriers 5:5",
        "--subcarriers 1:2:3:4",
        "--subcarriers 0:99999999999",
    ],
)
def test_malformed_options_say_what_was_expected(line, capsys):
    with pytest.raises(SystemExit):
        parse(line)
    assert f"{line.split()[0]}: expected" in capsys.readouterr().err
