"""What the examination measures on each chain is what dense least squares gives."""

import numpy as np

from ckmap import AntennaArray
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core


def test_pull_over_information_is_each_chains_least_squares_gain():
    rng, tones = np.random.default_rng(0), np.arange(96)
    points = np.array([[0.1, 0.7, -0.4], [0.5, -1.3, 0.5], [0.9, 2.2, 1.4]])
    band = np.exp(-1j * np.outer(tones, points[:, 0]))
    panel = np.exp(-1j * np.indices((4, 4)).reshape(2, -1).T @ points[:, 1:].T)
    dictionary = (band[:, None] * panel).reshape(-1, 3)
    chains = 1 + 0.03 * rng.normal(size=(16, 2)) @ [1, 1j]
    clean = (np.exp(2j * np.pi * rng.random((8, 3))) @ dictionary.T).reshape(8, 96, 16) * chains
    signals = (clean + 0.2 * rng.normal(size=(*clean.shape, 2)) @ [1, 1j]).astype(np.complex64)

    array, moduli = array_counts(AntennaArray(4, 4)), np.ones((8, 96), np.float32)
    _, _, pull, information, *_ = core.examine(
        signals, moduli, tones, array, points.tolist(), [1] * 3, 0, None
    )

    model = (dictionary @ np.linalg.lstsq(dictionary, signals.reshape(8, -1).T)[0]).T.reshape(signals.shape)
    expected = np.sum(model.conj() * (signals - model), (0, 1)) / np.sum(np.abs(model) ** 2, (0, 1))
    assert np.abs(expected).max() > 0.05
    np.testing.assert_allclose(pull.sum(0) / information.real.sum(0), expected, atol=0.01)
    np.testing.assert_allclose(information.real.sum(), np.sum(np.abs(model) ** 2) / 0.08, rtol=0.1)
