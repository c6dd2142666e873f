"""Recordings of resource grids, in ckmap's own files and in those of other programs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmap.io import load_recording, save_recording
from ckmap.io.recording_reader import open_recording
from ckmap.model import AntennaArray, FileFormatError, Recording

from .foreign_files import FORMATS, SIGNALS, assert_holds, noise, write

pytestmark = pytest.mark.filterwarnings("error")


def grids(slots=5, ports=3, symbols=4, subcarriers=7, antennas=6):
    return {
        "received": noise(slots, symbols, subcarriers, antennas),
        "pilots": noise(slots, ports, symbols, subcarriers),
        "positions": 1000 + noise(slots, ports, 2).real,
        "interferer_pilots": noise(slots, 2, symbols, subcarriers),
        "channels": noise(slots, ports, symbols, subcarriers, antennas),
        "array_shape": np.array([antennas, 1]),
        "subcarrier_spacing": 30e3,
        "subcarriers": np.arange(subcarriers) - 3,
    }


@pytest.mark.parametrize(
    ("name", "version"), [("r.npz", "5"), ("r.h5", "5"), ("r.mat", "5"), ("r.mat", "7.3")]
)
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(sizes=st.tuples(*[st.integers(1, 3)] * 5))
def test_every_format_round_trips(tmp_path_factory, name, version, sizes):
    arrays, times = grids(*sizes), 1e-4 * np.arange(sizes[2]) ** 2
    array = AntennaArray(*arrays.pop("array_shape"))
    original = Recording.from_grid(**arrays, array=array, symbol_times=times)
    save_recording(path := tmp_path_factory.getbasetemp() / name, original, matlab_version=version)
    for field, value in vars(load_recording(path)).items():
        np.testing.assert_array_equal(value, getattr(original, field), strict=True)


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("sizes", [(5, 3, 4, 7, 6), (2, 2, 2, 2, 2), (5, 3, 1, 7, 1), (1, 1, 4, 7, 6)])
def test_grids_of_other_programs_read_by_slot(tmp_path, file_format, sizes):
    arrays = grids(*sizes)
    with open_recording(write(tmp_path, file_format, arrays)) as reader:
        assert_holds(recording := reader.read([-1, 0]), arrays, [-1, 0])
    np.testing.assert_allclose(recording.symbol_times, np.arange(sizes[2]) * 0.5e-3 / 14)


@pytest.mark.parametrize("ports", [3, 5])
def test_pilots_that_all_slots_share(tmp_path, ports):
    arrays = grids(ports=ports)
    arrays["pilots"][:] = arrays["pilots"][0]
    assert_holds(load_recording(write(tmp_path, "npz", arrays | {"pilots": arrays["pilots"][0]})), arrays)


def test_a_position_that_all_ports_share(tmp_path):
    arrays = grids()
    arrays["positions"][:] = arrays["positions"][:, :1]
    stored = arrays | {"positions": arrays["positions"][:, 0]}
    assert_holds(load_recording(write(tmp_path, "npz", stored)), arrays)
    with pytest.raises(FileFormatError, match="pilots"):  # three ports, or the pilots of too few slots
        load_recording(write(tmp_path, "npz", stored | {"pilots": arrays["pilots"][0]}))


def test_a_table_with_a_row_for_each_port(tmp_path):
    arrays = grids()
    np.savetxt(tmp_path / "p.csv", arrays["positions"].reshape(-1, 2), "%.17g", ",", header="x,y")
    path = write(tmp_path, "npz", {name: value for name, value in arrays.items() if name != "positions"})
    assert_holds(load_recording(path, positions=tmp_path / "p.csv"), arrays)


def test_the_order_of_matlabs_toolbox_with_i_and_q_apart(tmp_path):
    arrays = grids(ports=8)
    stored = arrays | {name: arrays[name].T for name in SIGNALS}
    received = arrays["received"].transpose(2, 1, 3, 0)
    stored["received"] = {"re": received.real, "im": received.imag}
    path = write(tmp_path, "v7.3", stored)
    options = {"axes": "subcarrier,symbol,antenna,slot", "symbol_times": [0, 1, 2, 4]}
    assert_holds(recording := load_recording(path, **options), arrays)
    assert recording.symbol_times.tolist() == [0, 1, 2, 4]


def test_plain_pilots_do_not_fit_many_symbols(tmp_path):
    with pytest.raises(FileFormatError, match=r"pilots to be \[slot, port, symbol, subcarrier\].*4 symbols"):
        load_recording(write(tmp_path, "npz", grids() | {"pilots": noise(5, 7)}))
