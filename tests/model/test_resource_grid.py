import numpy as np
import pytest

from ckmap import AntennaArray, InputError, Recording

SETTING = {"array": AntennaArray(2, 2), "subcarrier_spacing": 30e3}


def grid(**changes):
    arrays = {
        "received": np.arange(5 * 2 * 12 * 4).reshape(5, 2, 12, 4) + 0j,
        "pilots": np.ones((3, 2, 12)) * (np.arange(12) % 2),
        "positions": np.ones((5, 3, 3)),
    }
    return Recording.from_grid(**arrays | changes, **SETTING)


def test_a_grid_keeps_its_axes_and_gets_fourteen_symbols_to_half_a_millisecond():
    recording = grid()
    assert recording.is_grid and (recording.num_slots, recording.num_ports) == (5, 3)
    assert recording.pilots.shape == (5, 3, 2, 12) and recording.positions.shape == (5, 3, 2)
    np.testing.assert_allclose(recording.symbol_times, [0, 0.5e-3 / 14])


def test_grids_are_selected_and_joined_by_slot():
    listed = grid(interferer_pilots=np.ones((1, 2, 12)), symbol_times=[0, 1e-3])
    joined = Recording.concatenate([listed.select([4]), grid(symbol_times=[0, 1e-3]).select(slice(2))])
    np.testing.assert_array_equal(joined.received, listed.received[[4, 0, 1]])
    assert joined.interferer_pilots.sum(axis=(1, 2, 3)).tolist() == [24, 0, 0]
    with pytest.raises(InputError, match="symbol_times"):
        Recording.concatenate([listed, grid()])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("received", np.ones((5, 12, 4))),
        ("received", np.ones((5, 281, 12, 4))),
        ("received", np.full((5, 2, 12, 4), np.nan)),
        ("pilots", np.ones((4, 3, 2, 12))),
        ("pilots", np.ones((65, 2, 12))),
        ("pilots", np.ones((0, 2, 12))),
        ("positions", np.ones((5, 2))),
        ("interferer_pilots", np.ones((5, 1, 12))),
        ("symbol_times", [0, np.inf]),
        ("symbol_times", [0]),
        ("subcarriers", range(6)),
        ("channels", np.ones((5, 2, 12, 4))),
    ],
)
def test_errors_name_the_argument(name, value):
    with pytest.raises(InputError, match=f"^{name}:"):
        grid(**{name: value})
