"""Two calibrations of one radio differ by a plane wave, which neither survey could tell from its paths."""

from typing import NamedTuple

import numpy as np

from ckmap.model.antenna_array import AntennaArray, aperture_of
from ckmap.model.calibration import Calibration
from ckmap.model.checks import FloatArray, IntArray

_LEAST_MATCH = 0.9  # the share of the difference that the plane wave has to explain
_ZOOMS = 4


class Shift(NamedTuple):
    """What to add to paths' delays and spatial frequencies, and a factor on their powers."""

    delay: float
    frequencies: FloatArray
    power: float


def shift_between(
    source: Calibration | None,
    target: Calibration | None,
    array: AntennaArray,
    subcarriers: IntArray,
    spacing: float,
) -> Shift | None:
    """Return what turns paths that refer to `source` into paths that refer to `target`, if anything does."""
    source, target = (each or Calibration(np.ones(array.num_antennas)) for each in (source, target))
    ours, theirs = (
        np.eye(array.num_antennas) if each.mixing is None else each.mixing for each in (source, target)
    )
    if source.eigenbeams is not None or not np.array_equal(ours, theirs):
        return None
    indices = np.sort(subcarriers)
    ratio = source.response(indices, spacing) / target.response(indices, spacing)
    if source.antenna_order is not None:
        ratio = ratio[:, np.argsort(source.antenna_order)]
    steps, delay = np.diff(indices), 0.0
    if len(steps):
        turn = np.sum((ratio[1:] * ratio[:-1].conj())[steps == steps.min()])
        delay = float(-np.angle(turn) / (2 * np.pi * spacing * steps.min()))
    pattern = (np.exp(2j * np.pi * spacing * delay * indices) @ ratio).reshape(array.polarizations, -1)

    # The angles of a solid array are no sums, and so cannot be shifted.
    aperture, best = aperture_of(array), np.zeros(2)
    lobes = np.ptp(aperture.coordinates[:, :2], axis=0) * (not aperture.is_solid)
    reach, counts = 2 * np.pi * (lobes > 0), 4 * np.ceil(lobes).astype(int) + 5
    for _ in range(_ZOOMS):
        grid = np.meshgrid(*map(np.linspace, best - reach, best + reach, counts))
        tried = np.reshape(grid, (2, -1)).T
        waves = np.exp(-1j * aperture.coordinates[:, :2] @ tried.T)
        powers = np.sum(np.abs(pattern @ waves.conj()) ** 2, axis=0)
        best, reach, counts = tried[powers.argmax()], 2 * reach / (counts - 1), np.array([17, 17])
    power = float(np.mean(np.abs(ratio) ** 2))
    match = powers.max() * array.polarizations / ratio.size**2 / power
    return Shift(delay, best, power) if match > _LEAST_MATCH else None
