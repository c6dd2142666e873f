"""All ports of a grid at once in NumPy, for slots that share their pilots and cells."""

import numpy as np
from numpy_kernels import adjoint, diagonal, energy, phasors

import ckmap


class GridEstimator:
    """The paths' LMMSE gains, first under white noise and then under the residual's wideband covariance.

    The channel is taken to hold still, and there is no diffuse part.
    """

    def __init__(self, channel_map: ckmap.ChannelMap, grid: ckmap.Recording) -> None:
        ports, array = [channel_map.paths_at(position) for position in grid.positions[0]], grid.array
        owners = np.repeat(np.arange(len(ports)), [len(paths) for paths in ports])
        delays, frequencies, powers = (
            np.concatenate([getattr(paths, name) for paths in ports])
            for name in ("delays", "spatial_frequencies", "powers")
        )
        self.shares = [slice(*np.searchsorted(owners, [port, port + 1])) for port in range(len(ports))]
        self.precisions = (1 / powers).astype(np.float32)
        self.delays = phasors(2 * np.pi * grid.subcarrier_spacing * np.outer(grid.subcarriers, delays))
        self.spatial = phasors(np.indices((array.columns, array.rows)).reshape(2, -1).T @ frequencies.T)
        self.elements = (np.moveaxis(grid.pilots[0], 0, -1)[..., owners] * self.delays).reshape(
            -1, len(owners)
        )
        self.element_gram = adjoint(self.elements) @ self.elements
        self.projector = adjoint(self.elements)

    def __call__(self, received: np.ndarray) -> np.ndarray:
        """Returns [slot, port, symbol, subcarrier, antenna]."""
        slots, symbols, subcarriers, antennas = received.shape
        observed = received.reshape(slots, -1, antennas)
        matched = self.projector @ observed
        white = energy(observed).mean(axis=(1, 2))[:, None, None] * np.eye(antennas, dtype=np.complex64)
        residual = observed - self.elements @ self.signatures(matched, white)
        covariance = residual.swapaxes(1, 2) @ residual.conj() / residual.shape[1]
        diagonal(covariance)[...] *= 1.02
        signatures = self.signatures(matched, covariance)
        channels = np.empty((slots, len(self.shares), symbols, subcarriers, antennas), np.complex64)
        for port, share in enumerate(self.shares):
            channels[:, port] = (self.delays[:, share] @ signatures[:, share])[:, None]
        return channels

    def signatures(self, matched: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """[slot, path, antenna]: each path's gain times its steering vector."""
        weighted = np.linalg.inv(covariance) @ self.spatial
        precision = (adjoint(self.spatial) @ weighted) * self.element_gram
        diagonal(precision)[...] += self.precisions
        correlation = np.sum(matched * adjoint(weighted), axis=2, keepdims=True)
        return np.linalg.solve(precision, correlation) * self.spatial.T
