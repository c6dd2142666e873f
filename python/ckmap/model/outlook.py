"""What a map expects of a user's channel before any pilot arrives."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ckmap.model import checks, limits
from ckmap.model.antenna_array import AntennaArray, aperture_of
from ckmap.model.cell_table import CellTable
from ckmap.model.checks import ComplexArray, FloatArray, IntArray
from ckmap.model.errors import InputError, UnmappedPositionError
from ckmap.model.grid import cell_indices_of, check_has_places

_REACH = 3.5  # standard deviations
_MOST_CELLS = 1024  # a wider area is sampled


@dataclass(frozen=True, eq=False)
class Outlook:
    """Means over the fading and over the cells that the user may be in. Powers are of received / pilots.

    Attributes:
        power: of one entry of the channel.
        delay_spread: seconds, the root mean square around a cell's mean delay.
        covariance: [antenna, antenna] E[h h^H] on one subcarrier, as the receiver sees it.
        beams: [beam, antenna] its unit eigenvectors, best first. Combine with `channel @ beam.conj()`.
        beam_powers: [beam] the expected power of that.
    """

    power: float
    delay_spread: float
    covariance: ComplexArray
    beams: ComplexArray
    beam_powers: FloatArray


def outlook_at(
    table: CellTable,
    cell_size: float,
    array: AntennaArray,
    position: ArrayLike,
    position_error: float,
    radio: tuple[ComplexArray, ComplexArray | None] | None = None,
) -> Outlook:
    """Weigh the cells around a position by a Gaussian of its error.

    `radio` is a calibration's [subcarrier, antenna] response and its mixing matrix.
    """
    rows, weights = _weighted_rows(table, cell_size, position, position_error)
    cells = [table.cell(row, array) for row in rows]
    owners = np.repeat(np.arange(len(cells)), [len(cell.paths) for cell in cells])
    delays, frequencies, powers = (
        np.concatenate([getattr(cell.paths, name) for cell in cells])
        for name in ("delays", "spatial_frequencies", "powers")
    )
    powers = powers * weights[owners]
    totals, moments = (np.bincount(owners, values, len(cells)) for values in (powers, powers * delays))
    centres = moments / np.where(totals > 0, totals, 1)
    spread = math.sqrt(powers @ (delays - centres[owners]) ** 2 / powers.sum()) if powers.any() else 0.0

    waves = aperture_of(array).responses(frequencies).T
    covariance = np.kron(np.eye(array.polarizations), (waves.T * powers) @ waves.conj())
    diffuse = weights @ [cell.diffuse_power for cell in cells]
    covariance += diffuse * np.eye(array.num_antennas)
    if radio is not None:
        response, mixing = radio
        covariance = covariance if mixing is None else mixing @ covariance @ mixing.conj().T
        covariance = covariance * (response.T @ response.conj()) / len(response)
    power = float(np.trace(covariance).real) / array.num_antennas
    gains, beams = np.linalg.eigh(covariance)
    return Outlook(power, spread, covariance, beams.T[::-1], gains[::-1].clip(0))


def _weighted_rows(
    table: CellTable, cell_size: float, position: ArrayLike, error: float
) -> tuple[IntArray, FloatArray]:
    points, errors = checks.as_positions(position, "position"), checks.as_real_array(error, "position_error")
    if len(points) != 1:
        raise InputError(f"position: expected one position (x, y), got {len(points)}")
    if errors.shape or not 0 <= errors <= limits.MAX_POSITION_ERROR:
        raise InputError(f"position_error: expected 0 to {limits.MAX_POSITION_ERROR:g} metres, got {error}")
    own = table.lookup.rows_of(cell_indices_of(points, cell_size))
    if not errors and own[0] >= 0:
        return own, np.ones(1)
    x, y = points[0].tolist()
    width = math.hypot(float(errors), cell_size / 2)
    rows = table.lookup.rows_within(x, y, _REACH * width, cell_size)
    if not len(rows):
        check_has_places(table.indices, "position")
        raise UnmappedPositionError(
            f"position: no cell of the map is within {_REACH * width:.3g} m of {x, y}"
        )
    rows = rows[:: math.ceil(len(rows) / _MOST_CELLS)]
    weights = np.exp(-np.sum((((table.indices[rows] + 0.5) * cell_size - points) / width) ** 2, axis=1) / 2)
    return rows, weights / weights.sum()
