import numpy as np
import pytest

from ckmap import ChannelMap
from ckmap.model import AntennaArray, Cell, InputError, Paths, UnmappedPositionError

SPACING = 30e3


def random_paths(rng, count, array):
    return Paths(rng.uniform(0, 2e-5, count), rng.uniform(-3, 3, (count, 2)), np.ones(count), array)


def map_of(paths_by_cell, subcarriers):
    return ChannelMap.from_cells(
        {(ix, 0): Cell(paths, 1, 0.0) for ix, paths in enumerate(paths_by_cell)},
        cell_size=1,
        array=paths_by_cell[0].array,
        subcarrier_spacing=SPACING,
        subcarriers=subcarriers,
        method="given",
        num_paths=100,
    )


def dense_responses(paths, subcarriers):
    """The [subcarrier x antenna, path x polarization] matrix, entry by entry."""
    array, (u, v) = paths.array, paths.spatial_frequencies.T
    n, polarization, column, row = (
        index.reshape(-1, 1)
        for index in np.meshgrid(
            subcarriers, range(array.polarizations), range(array.columns), range(array.rows), indexing="ij"
        )
    )
    responses = np.exp(-2j * np.pi * n * SPACING * paths.delays - 1j * (column * u + row * v))
    return np.hstack([responses * (polarization == p) for p in range(array.polarizations)])


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("array", "subcarriers", "count"),
    [
        (AntennaArray(4, 3), np.arange(24), 9),
        (AntennaArray(3, 2, 2), np.arange(-20, 21, 4), 15),
        (AntennaArray(1, 1), np.array([7, 0, 3, 12, 5]), 2),
        (AntennaArray(8, 8), np.arange(48), 50),  # several blocks of antennas
    ],
)
def test_accuracy_equals_dense_least_squares(array, subcarriers, count):
    rng = np.random.default_rng(count)
    cells = [random_paths(rng, count, array), random_paths(rng, count - 1, array)]
    channels = noise(rng, 5, len(subcarriers), array.num_antennas)
    visited, residual = [1, 0, 1, 1, 0], 0
    for channel, ix in zip(channels, visited, strict=True):
        responses = dense_responses(cells[ix], subcarriers)
        channel += (responses @ noise(rng, responses.shape[1])).reshape(channel.shape)
        residual += np.linalg.lstsq(responses, channel.ravel(), rcond=None)[1][0]
    accuracy = map_of(cells, subcarriers).accuracy_db(channels, [(ix + 0.5, 0.5) for ix in visited])
    assert accuracy == pytest.approx(10 * np.log10(residual / np.sum(np.abs(channels) ** 2)), abs=1e-8)


def test_nearly_collinear_paths_both_count_and_equal_ones_count_once():
    # Two paths 1e-9 radians apart span a path's derivative. Their Gram matrix is singular in float64.
    array, subcarriers = AntennaArray(8, 2), np.arange(16)
    close = Paths([1e-7] * 2, [[0.4, 0.2], [0.4 + 1e-9, 0.2]], [1, 1], array)
    equal = Paths([1e-7] * 2, [[0.4, 0.2]] * 2, [1, 1], array)
    derivative = dense_responses(equal, subcarriers)[:, 0].reshape(16, 16) * np.repeat(np.arange(8) - 3.5, 2)
    channel_map = map_of([close, equal], subcarriers)
    assert channel_map.accuracy_db(derivative, (0, 0)) < -100
    assert channel_map.accuracy_db(derivative, (1, 0)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e20])
def test_single_precision_channels_of_any_scale_on_other_subcarriers(scale):
    rng = np.random.default_rng(1)
    paths = random_paths(rng, 4, AntennaArray(2, 2))
    channel = (scale * dense_responses(paths, range(32)) @ noise(rng, 4)).reshape(32, 4).astype(np.complex64)
    assert map_of([paths], range(0, 32, 4)).accuracy_db(channel, (0, 0), subcarriers=range(32)) < -130


def test_no_paths_explain_nothing_and_bad_input_is_refused():
    channel_map = map_of([Paths([], [], [], AntennaArray(2, 1))], range(3))
    assert channel_map.accuracy_db(np.ones((3, 2)), (0, 0)) == 0
    with pytest.raises(InputError, match="energy"):
        channel_map.accuracy_db(np.zeros((3, 2)), (0, 0))
    with pytest.raises(InputError, match="3 subcarriers"):
        channel_map.accuracy_db(np.ones((4, 2)), (0, 0))
    with pytest.raises(UnmappedPositionError):
        channel_map.accuracy_db(np.ones((3, 2)), (5, 0))
