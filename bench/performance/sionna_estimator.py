"""Sionna's LMMSEChannelEstimator on a cell's slots. Importing this needs Sionna 2."""

import numpy as np
import torch
from sionna.phy import config, ofdm

import ckmap


class SionnaEstimator:
    """It gets what ckmap does not: the training slots' clean channels, and the true disturbance power."""

    def __init__(self, train: ckmap.Recording, test: ckmap.Recording) -> None:
        config.device = "cpu"
        torch.set_num_threads(1)
        clean = torch.from_numpy(np.array(train.channels))
        slots, subcarriers, antennas = clean.shape
        grid = ofdm.ResourceGrid(
            1, subcarriers, train.subcarrier_spacing, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[0]
        )
        frequency = torch.einsum("tna,tma->nm", clean, clean.conj()) / (slots * antennas)
        space = torch.einsum("tna,tnb->ab", clean, clean.conj()) / (slots * subcarriers)
        time = torch.ones(1, 1, dtype=clean.dtype)
        self.estimator = ofdm.LMMSEChannelEstimator(grid, time, frequency, space, order="f-s-t")

        # Sionna has one pilot sequence for all slots, so the slots are moved onto it beforehand.
        observed = test.received / test.pilots[..., None]
        self.received = torch.from_numpy(observed).mT[:, None, :, None] * grid.pilot_pattern.pilots[0, 0]
        self.disturbance = torch.from_numpy(np.mean(abs(observed - test.channels) ** 2, axis=(1, 2)))

    def __call__(self) -> np.ndarray:
        with torch.no_grad():
            channels, _ = self.estimator(self.received, self.disturbance)
        return channels[:, 0, :, 0, 0, 0].mT.numpy()
