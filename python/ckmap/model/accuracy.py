"""The CKM accuracy of the paper's Definition 1: how much of a channel lies outside its paths' span."""

import numpy as np

from ckmap.model import limits
from ckmap.model.antenna_array import aperture_of
from ckmap.model.checks import ComplexArray, IntArray
from ckmap.model.paths import Paths

_RANK_TOLERANCE = 1e-10  # relative singular values below this are rounding errors of the phases
_BLOCK_ROWS = 2048
_ZOOMS, _ZOOM = 7, 4  # of the search for a timing offset, which ends within 1e-5 of a resolution


def unexplained_energy(
    paths: Paths, channels: ComplexArray, subcarriers: IntArray, subcarrier_spacing: float
) -> float:
    """Return the sum over [slot, subcarrier, antenna] `channels` of min ||h - A gains||^2.

    A is the Khatri-Rao product of the delay and the array responses, and is never formed. Its Gram
    matrix would be the cheapest way round that, but squares the condition number, and paths of one
    cluster are nearly collinear. So the delay factor is reduced by QR, and the product of its triangle
    with the array factor is reduced a block of antennas at a time.
    """
    columns, rows = paths.array.columns, paths.array.rows
    num_slots, num_subcarriers, _ = channels.shape
    # Every polarization of every slot has its own gains: [element, subcarrier, snapshot].
    by_element = channels.reshape(num_slots, num_subcarriers, -1, columns * rows).transpose(3, 1, 0, 2)
    snapshots = by_element.astype(np.complex128, order="C").reshape(columns * rows, num_subcarriers, -1)
    if not len(paths):
        return energy(snapshots)

    frequencies = subcarrier_spacing * (subcarriers - subcarriers.mean())
    delay_basis, delay_factor = np.linalg.qr(np.exp(-2j * np.pi * np.outer(frequencies, paths.delays)))
    array_factor = aperture_of(paths.array).responses(paths.spatial_frequencies)
    compressed, residual = _project(delay_basis, snapshots)

    triangle = np.empty((0, len(paths)), np.complex128)
    kept: ComplexArray = np.empty((0, snapshots.shape[2]), np.complex128)
    step = max(1, _BLOCK_ROWS // len(delay_factor))
    for start in range(0, len(array_factor), step):
        block = array_factor[start : start + step, np.newaxis] * delay_factor
        basis, triangle = np.linalg.qr(np.vstack([triangle, *block]))
        kept, lost = _project(basis, np.vstack([kept, *compressed[start : start + step]]))
        residual += lost

    directions, strengths, _ = np.linalg.svd(triangle, full_matrices=False)
    return residual + _project(directions[:, strengths > _RANK_TOLERANCE * strengths[0]], kept)[1]


def aligned(
    paths: Paths, channels: ComplexArray, subcarriers: IntArray, subcarrier_spacing: float
) -> ComplexArray:
    """Return [slot, subcarrier, antenna] `channels`, each less its best timing offset for the paths."""
    if not len(paths):
        return channels
    frequencies = subcarrier_spacing * (subcarriers - subcarriers.mean())
    band = np.exp(-2j * np.pi * np.outer(frequencies, paths.delays))
    panel = aperture_of(paths.array).responses(paths.spatial_frequencies)
    strengths, directions = np.linalg.eigh((band.conj().T @ band) * (panel.conj().T @ panel))
    whitener = directions.conj() / np.sqrt(np.maximum(strengths, _RANK_TOLERANCE * strengths[-1]))
    first_step = 1 / (2 * _ZOOM * (np.ptp(frequencies) + subcarrier_spacing))
    reach = np.ceil(min(limits.MAX_TIMING_OFFSET, 0.5 / subcarrier_spacing) / first_step)

    result = np.empty(channels.shape, np.complex128)
    for channel, shifted in zip(channels, result, strict=True):
        by_path = channel.reshape(len(band), -1, len(panel)) @ panel.conj() * band.conj()[:, np.newaxis]
        coordinates = (by_path @ whitener).reshape(len(band), -1)
        best, offsets = 0.0, first_step * np.arange(-reach, reach + 1)
        for zoom in range(1, _ZOOMS + 1):
            explained = np.abs(np.exp(2j * np.pi * np.outer(offsets, frequencies)) @ coordinates) ** 2
            best = offsets[explained.sum(axis=1).argmax()]
            offsets = best + first_step / _ZOOM**zoom * np.arange(-_ZOOM, _ZOOM + 1)
        shifted[...] = channel * np.exp(2j * np.pi * best * frequencies)[:, np.newaxis]
    return result


def energy(values: ComplexArray) -> float:
    """Return the sum of squared magnitudes, in double precision."""
    flat = values.astype(np.complex128, copy=False).ravel()
    return float(np.vdot(flat, flat).real)


def _project(basis: ComplexArray, values: ComplexArray) -> tuple[ComplexArray, float]:
    """The coordinates of `values` in an orthonormal basis, and the energy left outside it."""
    coordinates = basis.conj().T @ values
    return coordinates, energy(values - basis @ coordinates)
