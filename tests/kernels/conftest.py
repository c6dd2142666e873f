"""Random inputs and dense double-precision oracles for the kernels' tests."""

import numpy as np
import pytest

import ckmap


class Dense:
    """The formulas as written, on whole matrices. A slot [subcarrier, antenna] is stacked by antenna."""

    spacing = 30e3

    @staticmethod
    def normal(rng, *shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    @staticmethod
    def error(actual, expected):
        """The norm of the difference over that of `expected`."""
        assert np.shape(actual) == np.shape(expected)
        return np.linalg.norm(actual - expected) / (np.linalg.norm(expected) or 1)

    @staticmethod
    def khatri_rao(spatial, delays):
        """Column l is kron(spatial[:, l], delays[:, l])."""
        return (spatial[:, None] * delays).reshape(len(spatial) * len(delays), delays.shape[1])

    def covariance(self, rng, antennas, inr=10):
        """Unit noise and two interferers."""
        directions = self.normal(rng, antennas, 2)
        return inr / 2 * directions @ directions.conj().T + np.eye(antennas)

    def paths(self, rng, count, array):
        powers = np.sort(rng.uniform(0.1, 1, count))[::-1] / max(count, 1)
        return ckmap.Paths(rng.uniform(-1e-6, 6e-6, count), rng.uniform(-3, 3, (count, 2)), powers, array)

    def dictionary(self, paths, subcarriers):
        """[(antenna, subcarrier), (polarization, path)]"""
        array = paths.array
        elements = np.array([(column, row) for column in range(array.columns) for row in range(array.rows)])
        panel = np.exp(-1j * elements @ paths.spatial_frequencies.T)
        band = np.exp(-2j * np.pi * self.spacing * np.outer(subcarriers, paths.delays))
        return np.kron(np.eye(array.polarizations), self.khatri_rao(panel, band))

    def channel(self, rng, paths, subcarriers):
        """[subcarrier, antenna], with Rayleigh gains."""
        amplitudes = np.sqrt(np.tile(paths.powers, paths.array.polarizations))
        stacked = self.dictionary(paths, subcarriers) @ (amplitudes * self.normal(rng, len(amplitudes)))
        return stacked.reshape(-1, len(subcarriers)).T

    def irc(self, observed, paths, covariance, subcarriers):
        """The paper's C (C + Q (x) I)^-1 r, and the mean of the posterior covariance's diagonal."""
        dictionary = self.dictionary(paths, subcarriers)
        prior = dictionary * np.tile(paths.powers, paths.array.polarizations) @ dictionary.conj().T
        gain = np.linalg.solve(prior + np.kron(covariance, np.eye(len(subcarriers))), prior).conj().T
        estimate = (gain @ observed.T.ravel()).reshape(-1, len(subcarriers)).T
        return estimate, np.mean(prior.diagonal() - np.einsum("ij,ji->i", gain, prior)).real


@pytest.fixture(scope="session")
def dense():
    return Dense()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
