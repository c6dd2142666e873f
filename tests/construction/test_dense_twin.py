"""The default builder against its model, written out densely."""

import numpy as np
import pytest
from scipy.optimize import minimize

import ckmap

SPACING, NOISE = 30e3, 0.02
POINTS = np.array([[0.2, 0.7, -0.4], [1.3, -1.1, 0.9]])  # microseconds, u, v


def dictionary(points, subcarriers, array):
    n, column, row = (
        axis.reshape(-1, 1)
        for axis in np.meshgrid(subcarriers, range(array.columns), range(array.rows), indexing="ij")
    )
    return np.exp(
        -1j * (2e-6 * np.pi * SPACING * n * points[:, 0] + column * points[:, 1] + row * points[:, 2])
    )


def record(moduli, array, rng):
    slots, size = moduli.shape
    gains = np.exp(2j * np.pi * rng.random((slots, 2))) * [1, 0.5]
    channels = (gains @ dictionary(POINTS, np.arange(size), array).T).reshape(slots, size, -1)
    pilots = moduli * np.exp(2j * np.pi * rng.random(moduli.shape))
    noise = rng.normal(size=(*channels.shape, 2)) @ [1, 1j] * np.sqrt(NOISE / 2)
    return ckmap.Recording(
        pilots[..., None] * channels + noise,
        pilots,
        np.ones((slots, 2)),
        array=array,
        subcarrier_spacing=SPACING,
    )


def log_evidence(points, powers, recording):
    total, vectors = 0.0, dictionary(points, recording.subcarriers, recording.array)
    for received, pilots in zip(recording.received, recording.pilots, strict=True):
        sent = np.repeat(pilots, received.shape[1])[:, None] * vectors * np.sqrt(powers / NOISE)
        precision, correlation = np.eye(len(points)) + sent.conj().T @ sent, sent.conj().T @ received.ravel()
        total += (correlation.conj() @ np.linalg.solve(precision, correlation)).real / NOISE
        total -= np.linalg.slogdet(precision)[1]
    return total


@pytest.mark.parametrize(
    ("size", "array"),
    [(67, ckmap.AntennaArray(3, 2)), (23, ckmap.AntennaArray(2, 2)), (301, ckmap.AntennaArray(5, 3))],
)
def test_the_paths_maximise_the_evidence_under_any_weights(size, array):
    rng = np.random.default_rng(size)
    recording = record(rng.choice([0, 0.01, 1, 3], (7, size)), array, rng)
    paths = ckmap.build_map(recording, num_paths=2).cell(0).paths
    found = np.column_stack([paths.delays * 1e6, paths.spatial_frequencies])
    loss = lambda steps: -log_evidence(found + 1e-3 * steps.reshape(2, 3), paths.powers, recording)  # noqa: E731
    best = minimize(loss, np.zeros(6), method="Powell", options={"ftol": 1e-9})
    # The true paths fall short by 3 on average, half a nat for each coordinate.
    assert loss(np.zeros(6)) - best.fun < 1
    np.testing.assert_allclose(found, POINTS, atol=0.05)


def test_the_memory_is_the_scatter_of_least_squares_gains_over_the_noise():
    array = ckmap.AntennaArray(3, 2)
    recording = record(np.full((9, 191), 2.0), array, np.random.default_rng(0))
    cell = (
        ckmap.build_map(recording.select(slice(5)), num_paths=2).update(recording.select(slice(5, 9))).cell(0)
    )
    found = np.column_stack([cell.paths.delays * 1e6, cell.paths.spatial_frequencies])
    divided = (recording.received / recording.pilots[..., None]).reshape(9, -1)
    gains = np.linalg.lstsq(dictionary(found, recording.subcarriers, array), divided.T, rcond=None)[0].T
    triangle = cell.memory.triangle(cell.paths)
    expected = gains.conj().T @ gains * 191 * 4 / NOISE
    # A gain's phase depends on the element and subcarrier that it refers to.
    np.testing.assert_allclose(np.abs(triangle.conj().T @ triangle), np.abs(expected), rtol=0.1)
    assert (cell.memory.count, cell.memory.width) == pytest.approx((9, 191))
