"""Plane waves laid out as each tool documents it. tests/interop checks the same against the tools."""

import itertools

import numpy as np
import pytest

from ckmap import io
from ckmap.model import AntennaArray, InputError

ARRAY = AntennaArray(columns=4, rows=3, polarizations=2, horizontal_spacing=0.5, vertical_spacing=0.7)
AZIMUTH, ELEVATION = 0.6, -0.3
TONES = np.random.default_rng(0).normal(size=(5, 7, 2)) @ [1, 1j]  # [slot, subcarrier]
GAINS = (1, 2j)  # of the polarizations


def at_elements(elements):
    """[slot, subcarrier, element] for (polarization, column, height in rows below the top) triples."""
    polarization, column, depth = np.transpose(list(elements))
    wavelengths = 0.5 * column * np.sin(AZIMUTH) * np.cos(ELEVATION) - 0.7 * depth * np.sin(ELEVATION)
    return TONES[..., None] * np.take(GAINS, polarization) * np.exp(2j * np.pi * wavelengths)


def ours():
    u = -2 * np.pi * 0.5 * np.sin(AZIMUTH) * np.cos(ELEVATION)
    v = 2 * np.pi * 0.7 * np.sin(ELEVATION)
    response = [gain * np.exp(-1j * (c * u + r * v)) for gain in GAINS for c in range(4) for r in range(3)]
    return TONES[..., None] * response


UPWARD = (2, 1, 0)
SIONNA = at_elements(itertools.product(range(2), range(4), range(3))).transpose(0, 2, 1)
QUADRIGA = at_elements((p, c, r) for c in range(4) for r in UPWARD for p in range(2)).T
DEEPMIMO = at_elements((p, c, r) for p in range(2) for r in UPWARD for c in range(4)).transpose(0, 2, 1)


@pytest.mark.parametrize(
    ("tool", "options", "grid"),
    [
        ("sionna", {}, SIONNA[:, None, :, None, None, None]),
        ("sionna", {"base_station": "tx"}, SIONNA[:, None, None, None, :, None]),
        ("quadriga", {}, QUADRIGA[:, None]),
        ("quadriga", {"base_station": "tx"}, QUADRIGA[None]),
        ("deepmimo", {}, DEEPMIMO[:, None]),
        ("deepmimo", {"base_station": "rx"}, DEEPMIMO[:, :, None]),
    ],
)
def test_a_plane_wave_keeps_its_direction_both_ways(tool, options, grid):
    np.testing.assert_allclose(getattr(io, f"from_{tool}")(grid, ARRAY, **options), ours())
    back = getattr(io, f"to_{tool}")(ours(), ARRAY, **options)
    assert back.shape == grid.shape
    np.testing.assert_allclose(back, grid)


def test_a_sionna_received_grid():
    grid = np.zeros((5, 2, 24, 3, 7), complex)
    grid[:, 1, :, 2] = SIONNA
    np.testing.assert_allclose(io.from_sionna(grid, ARRAY, receiver=1, symbol=2), ours())
    np.testing.assert_allclose(io.to_sionna(ours(), ARRAY, received=True), grid[:, 1:, :, 2:])


def test_sionna_rt_pairs_are_joined():
    grid = SIONNA[:2, None, :, None, None, None]
    pairs = [(slot.real, slot.imag) for slot in grid]
    for one_slot in (grid[0], pairs[0], list(pairs[0]), np.array(pairs[0])):
        np.testing.assert_allclose(io.from_sionna(one_slot, ARRAY), ours()[:1])
    for two_slots in (pairs, tuple(grid), (grid.real, grid.imag)):
        np.testing.assert_allclose(io.from_sionna(two_slots, ARRAY), ours()[:2])
    np.testing.assert_allclose(io.from_sionna(np.array([*pairs, pairs[0]]), ARRAY), ours()[[0, 1, 0]])


@pytest.mark.parametrize(("across", "down"), [(1, 3), (2, 1), (2, 3)])
def test_sionna_numbers_panel_by_panel(across, down):
    columns, rows = 4 // across, 3 // down
    order = itertools.product(range(across), range(down), range(2), range(columns), range(rows))
    signal = at_elements((p, j * columns + c, i * rows + r) for j, i, p, c, r in order)
    grid = signal.transpose(0, 2, 1)[:, None, :, None, None, None]
    np.testing.assert_allclose(io.from_sionna(grid, ARRAY, panels=(across, down)), ours())
    np.testing.assert_allclose(io.to_sionna(ours(), ARRAY, panels=(across, down)), grid)


def test_a_single_quadriga_snapshot_may_lack_its_axis():
    grid = np.stack([0 * QUADRIGA, QUADRIGA], axis=1)[..., 0]
    np.testing.assert_allclose(io.from_quadriga(grid, ARRAY, user_antenna=1), ours()[:1])


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((5, 1, 24, 14, 7), {}, "symbol.*14"),
        ((5, 1, 24, 14, 7), {"symbol": 14}, "symbol.*13"),
        ((5, 1, 24, 2, 1, 1, 7), {}, "transmitter.*2"),
        ((5, 1, 1, 1, 24, 1, 7), {}, "24 antennas.*base_station"),
        ((5, 1, 24, 1, 7), {"panels": (1, 2)}, "panels.*divide"),
        ((5, 24, 7), {}, r"\(5, 24, 7\)"),
        ((5, 1, 24, 1, 7), {"base_station": "up"}, "base_station"),
    ],
)
def test_nothing_is_picked_silently(shape, options, cause):
    with pytest.raises(InputError, match=cause):
        io.from_sionna(np.ones(shape), ARRAY, **options)
