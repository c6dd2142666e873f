"""The OMP-based map recovers paths that lie on its grid."""

import numpy as np
import pytest

from ckmap import build_map
from ckmap.model import AntennaArray, CkmapWarning, Recording
from ckmap.simulation import Link, simulate

# A strong path half a symbol late is a fair test of the grid, and looks like a cyclic shift.
pytestmark = pytest.mark.filterwarnings("ignore::ckmap.CkmapWarning")

SPACING = 30e3
DELAYS = np.array([2.25, 30.0, -3.5]) / (64 * SPACING)
FREQUENCIES = np.pi * np.array([[0.375, -0.25], [-0.625, 0.5], [0.0, 0.75]])
POWERS = np.array([1.0, 0.2, 0.01])


def recording_of(array, subcarriers, scale=1.0, noise=0.0):
    rng = np.random.default_rng(0)
    gains = np.sqrt(POWERS) * np.exp(2j * np.pi * rng.random((5, array.polarizations, 3)))
    band = np.exp(-2j * np.pi * SPACING * np.outer(subcarriers, DELAYS))
    panel = np.exp(-1j * np.indices((array.columns, array.rows)).reshape(2, -1).T @ FREQUENCIES.T)
    channels = np.einsum("tpl,nl,ml->tnpm", gains, band, panel).reshape(5, len(band), -1)
    pilots = 2 * np.exp(2j * np.pi * rng.random((5, len(band))))
    noisy = channels + np.sqrt(noise / 2) * (rng.normal(size=(*channels.shape, 2)) @ [1, 1j])
    received = (scale * pilots[..., None] * noisy).astype(np.complex64)
    return Recording(
        received, pilots, np.zeros((5, 2)), array=array, subcarrier_spacing=SPACING, subcarriers=subcarriers
    )


@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
@pytest.mark.parametrize(
    ("array", "subcarriers"),
    [
        (AntennaArray(4, 2), np.arange(64)),
        (AntennaArray(4, 2, polarizations=2), np.arange(31, -33, -1)),
        (AntennaArray(8, 1), np.r_[0:20, 23:50:2, 63]),
        (AntennaArray(1, 1), np.arange(128) + 1000),
    ],
)
def test_paths_on_the_grid_are_recovered_exactly(array, subcarriers, scale):
    paths = build_map(recording_of(array, subcarriers, scale), method="omp").paths_at([0, 0])
    np.testing.assert_allclose(paths.delays, DELAYS, rtol=1e-9)
    np.testing.assert_allclose(paths.spatial_frequencies, FREQUENCIES * [array.columns > 1, array.rows > 1])
    np.testing.assert_allclose(paths.powers, POWERS * scale**2, rtol=1e-4)


def test_a_comb_folds_only_the_delays_beyond_its_range():
    paths = build_map(recording_of(AntennaArray(4, 2), np.arange(1, 64, 2)), method="omp").paths_at([0, 0])
    np.testing.assert_allclose(paths.delays, DELAYS - [0, 1 / (2 * SPACING), 0], rtol=1e-9)


def test_the_residual_gives_the_noise_variance():
    recording = recording_of(AntennaArray(4, 2), np.arange(64), noise=0.05)
    cell = build_map(recording, num_paths=3, method="omp").cell(0)
    assert cell.noise_variance == pytest.approx(0.05, rel=0.06)
    np.testing.assert_allclose(cell.paths.powers, POWERS, rtol=0.15)


def test_silence_has_no_paths():
    with pytest.warns(CkmapWarning):
        channel_map = build_map(recording_of(AntennaArray(2, 2), np.arange(8), scale=0), method="omp")
    assert len(channel_map.paths_at([0, 0])) == 0


def test_atoms_spent_on_interference_raise_no_flag():
    assert not build_map(simulate(link=Link(sinr_db=-15)), method="omp").cell(0).flags
