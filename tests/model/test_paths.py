import numpy as np
import pytest

from ckmap.model import AntennaArray, Cell, InputError, Paths

ARRAY = AntennaArray(4, 4)


def paths_with(frequencies, array):
    return Paths(np.zeros(len(frequencies)), frequencies, np.ones(len(frequencies)), array)


@pytest.mark.parametrize("spacings", [(0.5, 0.5), (0.3, 0.8), (2.0, 0.1)])
def test_angles_invert_the_channel_model(spacings):
    azimuths, elevations = np.random.default_rng(0).uniform(-1.4, 1.4, (2, 50))
    u = -2 * np.pi * spacings[0] * np.sin(azimuths) * np.cos(elevations)
    v = 2 * np.pi * spacings[1] * np.sin(elevations)
    paths = paths_with(np.stack([u, v], axis=1), AntennaArray(4, 4, 1, *spacings))
    np.testing.assert_allclose(paths.azimuths, azimuths, atol=1e-10)
    np.testing.assert_allclose(paths.elevations, elevations, atol=1e-10)


def test_a_whole_turn_does_not_change_the_direction():
    paths = paths_with([[2 * np.pi - np.pi / 2, -2 * np.pi]], ARRAY)
    np.testing.assert_allclose(np.degrees([paths.azimuths, paths.elevations]), [[30], [0]], atol=1e-9)


@pytest.mark.parametrize("shape", [(4, 4), (8, 1), (1, 8), (1, 1)])
@pytest.mark.parametrize("spacing", [0.01, 0.5, 4.0])
def test_angles_stay_finite_outside_the_visible_region(shape, spacing):
    grid = np.linspace(-2 * np.pi, 2 * np.pi, 9)
    paths = paths_with([(u, v) for u in grid for v in grid], AntennaArray(*shape, 1, spacing, spacing))
    assert (np.abs([paths.azimuths, paths.elevations]) <= np.pi / 2).all()


def test_a_linear_array_ignores_the_frequency_that_it_cannot_see():
    horizontal = paths_with([[-np.pi / 2, 2.0]], AntennaArray(8, 1))
    vertical = paths_with([[2.0, np.pi / 2]], AntennaArray(1, 8))
    np.testing.assert_allclose(np.degrees([horizontal.azimuths, horizontal.elevations]), [[30], [0]])
    np.testing.assert_allclose(np.degrees([vertical.azimuths, vertical.elevations]), [[0], [30]])


def test_no_paths():
    paths = Paths([], [], [], ARRAY)
    assert (len(paths), paths.spatial_frequencies.shape, paths.azimuths.shape) == (0, (0, 2), (0,))


def test_paths_own_their_values():
    delays = np.array([1e-7])
    paths = Paths(delays, [[0, 0]], [1], ARRAY)
    delays[0] = 0
    assert paths.delays[0] == 1e-7
    assert paths != Paths(delays, [[0, 0]], [1], ARRAY)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (([np.nan], [[0, 0]], [1]), "delays"),
        (([0], [0, 0], [1]), "spatial_frequencies"),
        (([0], [[0, 0]], [1, 1]), "powers"),
        (([0], [[0, 0]], [-1]), "powers"),
    ],
)
def test_bad_paths_are_refused(arguments, name):
    with pytest.raises(InputError, match=f"^{name}"):
        Paths(*arguments, ARRAY)


@pytest.mark.parametrize("name", ["noise_variance", "expected_accuracy_db", "diffuse_power", "num_slots"])
def test_a_cell_holds_no_nan(name):
    with pytest.raises(InputError, match=f"^{name}"):
        Cell(Paths([], [], [], ARRAY), **{"num_slots": 1, "noise_variance": 1.0, name: np.nan})
