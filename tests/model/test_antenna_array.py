"""Arrays of given positions and of unknown geometry, as values."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ckmap import AntennaArray, CkmapWarning, InputError, Paths
from ckmap.model.antenna_array import aperture_of

TRIANGLE = [[0, 0], [0.5, 0], [0.2, 0.6]]


def test_each_kind_is_a_value_of_its_own():
    def arrays():
        placed = [AntennaArray.from_positions(np.add(TRIANGLE, [[0], [0], [shift]])) for shift in (0, 1e-9)]
        return [AntennaArray(3, 1), AntennaArray.unknown(3), *placed]

    assert [array.kind for array in arrays()] == ["panel", "unknown", "positions", "positions"]
    assert len(set(arrays() + arrays())) == len(set(map(repr, arrays()))) == 4
    assert pickle.loads(pickle.dumps(arrays())) == arrays()
    assert {dataclasses.replace(array, polarizations=2).num_antennas for array in arrays()} == {6}
    assert dataclasses.astuple(AntennaArray(3, 1)) == (3, 1, 1, 0.5, 0.5)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("on_lattice", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_any_layout_responds_with_plane_waves(dimensions, on_lattice, seed):
    rng = np.random.default_rng(seed)
    points = np.unique(rng.integers(5, size=(12, dimensions)), axis=0) * 0.4
    points += 0 if on_lattice else rng.uniform(0, 0.1, points.shape)
    attitude = (
        Rotation.from_rotvec(rng.normal(size=3)).as_matrix() if seed > 2 else np.roll(np.eye(3), seed, 0)
    )
    array = AntennaArray.from_positions(points @ attitude[:dimensions] + 7)
    towards = Rotation.from_rotvec(rng.normal(size=(9, 3)) * 2).apply([1, 0, 0])
    expected = np.exp(2j * np.pi * array.element_positions @ towards.T)

    aperture = aperture_of(array)
    frequencies = aperture.wrapped(aperture.frequencies_of(towards))
    paths = Paths(np.zeros(9), frequencies, np.ones(9), array)
    level, azimuths = np.cos(paths.elevations), paths.azimuths
    reported = [level * np.cos(azimuths), level * np.sin(azimuths), np.sin(paths.elevations)]
    for response in aperture.responses(frequencies), np.exp(2j * np.pi * array.element_positions @ reported):
        np.testing.assert_allclose(response / response[0], expected / expected[0], atol=1e-6)


def test_a_panels_rounded_positions_spell_the_panel():
    panel = AntennaArray(5, 3, horizontal_spacing=2 / 3, vertical_spacing=3.1)
    placed = AntennaArray.from_positions(panel.element_positions.round(3)[::-1])
    np.testing.assert_array_equal(placed.element_coordinates, panel.element_coordinates[::-1])


def test_paths_of_an_unknown_array_say_that_they_have_no_angles():
    paths = Paths([0], [[1, 0]], [1], AntennaArray.unknown(4))
    assert paths.array.element_positions is None
    for name in ("azimuths", "elevations"):
        with pytest.raises(InputError, match="geometry is unknown"):
            getattr(paths, name)


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([[0, 0], [1, 0], [0, 0]], "elements 0 and 2"),
        ([[0, 0], [np.nan, 1]], r"NaN at index \[1, 0\]"),
        (np.arange(24).reshape(3, 8), "Transpose"),
        ([0, 0.5, 1, 1.5], "shape"),
        (np.empty((0, 3)), "shape"),
        ([[0, 0], [1j, 0]], "real"),
        ([[0, 0], [1e300, 0]], "at most"),
        (np.arange(4000).reshape(-1, 2), "limit"),
    ],
)
def test_bad_positions_are_refused(positions, cause):
    with pytest.raises(InputError, match=f"element_positions.*{cause}"):
        AntennaArray.from_positions(positions)


def test_metres_are_noticed():
    with pytest.warns(CkmapWarning, match="metres"):
        AntennaArray.from_positions(np.multiply(TRIANGLE, 0.086))


@pytest.mark.parametrize("arguments", [(0,), (2.5,), (5, 2), (4, 3), (5000,)])
def test_bad_counts_are_refused(arguments):
    with pytest.raises(InputError):
        AntennaArray.unknown(*arguments)
