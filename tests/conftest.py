"""Fixtures for the tests that need a small site with known paths."""

import subprocess
import sys

import numpy as np
import pytest

import ckmap


class ToySite:
    """A row of cells with one path each, whose delay tells which cell it belongs to."""

    array = ckmap.AntennaArray(columns=4, rows=2)
    spacing = 30e3
    num_subcarriers = 48
    tap = 1 / (num_subcarriers * spacing)

    def delay(self, ix, shift=0.0):
        return (0.5 + 0.25 * (ix % 8) + shift) * self.tap

    def recording(self, cells=range(4), slots=4, seed=0, shift=0.0):
        """Visit the cells (ix, 0) in turn, `slots` times over, so that their slots interleave."""
        rng = np.random.default_rng(seed)
        ix = np.tile(np.array(cells), slots)
        band = np.exp(
            -2j * np.pi * self.spacing * np.outer(self.delay(ix, shift), np.arange(self.num_subcarriers))
        )
        panel = np.exp(-1j * np.add.outer(np.pi / 4 * np.arange(4), np.pi / 2 * np.arange(2))).ravel()
        gains = np.exp(2j * np.pi * rng.random(len(ix)))
        channels = gains[:, None, None] * band[:, :, None] * panel
        pilots = np.exp(2j * np.pi * rng.random(band.shape))
        noise = 0.05 * (rng.normal(size=channels.shape) + 1j * rng.normal(size=channels.shape))
        return ckmap.Recording(
            (pilots[..., None] * channels + noise).astype(np.complex64),
            pilots.astype(np.complex64),
            np.stack([2.0 * ix, 0.0 * ix], axis=1) + rng.uniform(0.1, 1.9, (len(ix), 2)),
            array=self.array,
            subcarrier_spacing=self.spacing,
            channels=channels.astype(np.complex64),
        )

    @staticmethod
    def cells(channel_map):
        """A map as a dictionary, which compares exactly."""
        indices = map(tuple, channel_map.cell_indices.tolist())
        return {index: channel_map.cell(row) for row, index in enumerate(indices)}


@pytest.fixture(scope="session")
def toy_site():
    return ToySite()


@pytest.fixture(scope="session")
def run_python():
    """Run code in a fresh interpreter, with further arguments in its sys.argv."""

    def run(code, *arguments, **options):
        command = [sys.executable, "-c", code, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)

    return run
