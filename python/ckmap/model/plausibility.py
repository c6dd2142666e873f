"""Warn of values that are valid, but far more likely to be a slip of units or of parts."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.model.checks import FloatArray
from ckmap.model.errors import CkmapWarning

_NARROWEST_SPACING = 1e3  # hertz: LTE and NR go down to 1.25 kHz, and NR up to 960 kHz
_WIDEST_SITE_DEGREES = 0.2  # about 20 km, and as metres far less than a user walks
_LONGEST_STEP_DEGREES = 0.01  # from slot to slot, so that a few slots of a walk in metres pass
_ENOUGH_POINTS = 2**16


def warn_if_degrees(positions: FloatArray, source: str = "") -> None:
    """Warn if [..., 2] positions that are meant to be metres look like latitude and longitude."""
    points = positions.reshape(-1, 2)
    points = points[:: len(points) // _ENOUGH_POINTS + 1]
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]  # zeros stand for no fix
    if not len(points):
        return
    # Percentiles, since a receiver's first fixes may be far off.
    low, high = np.percentile(points, [5, 95], axis=0, method="nearest")
    smaller, larger = np.sort(np.abs(low))
    widest = min(_WIDEST_SITE_DEGREES, _LONGEST_STEP_DEGREES * len(points))
    if 0 < (high - low).max() < widest < larger <= 180 and smaller <= 90:
        _warn(
            source,
            f"positions look like latitude and longitude in degrees, near ({low[0]:.3f}, {low[1]:.3f}), but "
            "are read as metres. Convert them, or store them as two variables or CSV columns named latitude "
            "and longitude",
        )


def warn_if_kilohertz(subcarrier_spacing: float, source: str = "") -> None:
    """Warn if a spacing that is meant to be hertz looks like kilohertz."""
    if subcarrier_spacing < _NARROWEST_SPACING:
        _warn(
            source,
            f"subcarrier_spacing is read as {subcarrier_spacing:g} Hz. If it is in kHz, as MATLAB's "
            f"SubcarrierSpacing is, give it in hertz (--subcarrier-spacing {1e3 * subcarrier_spacing:g})",
        )


def warn_if_real(received: NDArray[Any], source: str = "", parts: str = "I,Q") -> bool:
    """Warn if the first slot that holds anything has no imaginary part. Returns whether there is one."""
    slot = next((slot for slot in received if slot.any()), None)
    if slot is not None and not slot.imag.any():
        _warn(
            source,
            "received is real-valued, but complex samples are expected. If the imaginary part is stored "
            f"apart, pass I + 1j * Q, or name both parts (--variable received={parts})",
        )
    return slot is not None


def _warn(source: str, text: str) -> None:
    warnings.warn(f"{source}: {text}" if source else text, CkmapWarning, stacklevel=5)
