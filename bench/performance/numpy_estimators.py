"""Both estimators in NumPy, for a batch of one cell's slots. What depends on the map is computed once."""

import numpy as np
from numpy_kernels import adjoint, diagonal, energy, phasors

import ckmap


class PathEstimator:
    """MMSE-IRC in the paths' delay subspace, with the disturbance covariance from outside it."""

    def __init__(self, cell: ckmap.Cell, subcarriers: np.ndarray, spacing: float) -> None:
        paths, array = cell.paths, cell.paths.array
        self.powers = paths.powers.astype(np.float32)
        delays = phasors(2 * np.pi * spacing * np.outer(subcarriers, paths.delays))
        self.spatial = phasors(
            np.indices((array.columns, array.rows)).reshape(2, -1).T @ paths.spatial_frequencies.T
        )
        basis, strengths, _ = np.linalg.svd(delays * np.sqrt(self.powers), full_matrices=False)
        self.basis = basis[:, strengths > 1e-3 * strengths[0]]
        self.projector = adjoint(self.basis)
        self.delays = self.projector @ delays
        self.delay_gram = adjoint(self.delays) @ self.delays

    def __call__(self, received: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        inside, covariance = self.split(received, pilots)
        return self.basis @ self.fit(inside, covariance)

    def split(self, received: np.ndarray, pilots: np.ndarray):
        """Returns [slot, direction, antenna] coordinates and [slot, antenna, antenna] covariances."""
        observed = received * (1 / pilots)[..., None]
        inside = self.projector @ observed
        outside = observed.swapaxes(1, 2) @ observed.conj() - inside.swapaxes(1, 2) @ inside.conj()
        covariance = outside / (len(self.basis) - len(self.projector))
        diagonal(covariance)[...] *= 1.02
        return inside, covariance

    def fit(self, inside: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        weighted = np.linalg.inv(covariance) @ self.spatial
        precision = (adjoint(self.spatial) @ weighted) * self.delay_gram
        diagonal(precision)[...] += 1 / self.powers
        correlation = np.sum((inside @ weighted.conj()) * self.delays.conj(), axis=1)
        gains = np.linalg.solve(precision, correlation[..., None])
        return self.delays @ (gains * self.spatial.T)


class DiffuseEstimator(PathEstimator):
    """Adds a Wiener filter of what the paths leave, with each delay direction's power chosen by evidence."""

    def __init__(self, cell: ckmap.Cell, subcarriers: np.ndarray, spacing: float) -> None:
        super().__init__(cell, subcarriers, spacing)
        spread = self.spatial * (self.powers / self.powers.sum()) @ adjoint(self.spatial)
        self.root = np.linalg.cholesky(spread + 0.05 * np.eye(len(spread), dtype=np.float32))
        self.inverse_root = np.linalg.inv(self.root)
        self.candidates = np.logspace(-4, 1, 11, dtype=np.float32)[:, None] * self.powers.sum()

    def __call__(self, received: np.ndarray, pilots: np.ndarray) -> np.ndarray:
        inside, covariance = self.split(received, pilots)
        specular = self.fit(inside, covariance)
        # In these coordinates the diffuse part is white across the array and the disturbance is diagonal.
        noise, rotation = np.linalg.eigh(self.inverse_root @ covariance @ adjoint(self.inverse_root))
        residual = (inside - specular) @ (self.inverse_root.T @ rotation.conj())
        totals = self.candidates + noise[:, None]
        surprise = energy(residual) @ (1 / totals).swapaxes(1, 2) + np.log(totals).sum(axis=2)[:, None]
        powers = self.candidates[surprise.argmin(axis=2)]
        diffuse = (residual * (powers / (powers + noise[:, None]))) @ (self.root @ rotation).swapaxes(1, 2)
        return self.basis @ (specular + diffuse)
