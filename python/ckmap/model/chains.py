"""A calibration in an engineer's units, and which of its chains stand out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.model.calibration import Calibration
from ckmap.model.checks import FloatArray, IntArray

_OUTLYING = 6.0  # times the median deviation: four standard deviations of a normal spread


@dataclass(frozen=True)
class ChainFigures:
    """Each [antenna] against the typical one in the middle of the band, and the [subcarrier] ripple."""

    gains_db: FloatArray
    phases_degrees: FloatArray
    delays: FloatArray
    noise_db: FloatArray
    subcarriers: IntArray
    ripple_db: FloatArray

    @classmethod
    def of(cls, calibration: Calibration, subcarriers: IntArray, spacing: float) -> ChainFigures:
        """Read a calibration on a map's subcarriers."""
        indices = np.sort(subcarriers)
        response = calibration.response(indices, spacing)
        powers, middle = np.abs(response) ** 2, response[len(indices) // 2]
        gains_db, ripple_db = (10 * np.log10(powers.mean(axis=axis)) for axis in (0, 1))
        noise = np.ones(len(middle)) if calibration.noise_levels is None else calibration.noise_levels
        return cls(
            gains_db - np.median(gains_db),
            np.angle(middle * np.sum(middle / np.abs(middle)).conj(), deg=True),
            calibration.delays - np.median(calibration.delays),
            10 * np.log10(np.maximum(noise, 1e-10)),
            indices,
            ripple_db - np.median(ripple_db),
        )

    def odd(self) -> dict[int, list[str]]:
        """Return the antennas that lie far from the others, by enough to matter, and in what."""
        found: dict[int, list[str]] = {}
        for values, least, text in (
            (self.gains_db, 5.0, "gain {:+.0f} dB"),
            (self.noise_db, 8.0, "noise {:+.0f} dB"),
            (self.phases_degrees, 30.0, "phase {:+.0f} degrees"),
            (self.delays * 1e9, 5.0, "delay {:+.0f} ns"),
        ):
            for antenna in np.flatnonzero(_outliers(values, least)):
                found.setdefault(int(antenna), []).append(text.format(values[antenna]))
        return dict(sorted(found.items()))


def _outliers(values: FloatArray, least: float) -> NDArray[np.bool_]:
    deviations = np.abs(values - np.median(values))
    return np.asarray(deviations > max(least, _OUTLYING * np.median(deviations)))
