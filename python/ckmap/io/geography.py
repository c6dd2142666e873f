"""Project latitude and longitude to local metres."""

import numpy as np

from ckmap.model.checks import FloatArray

Origin = tuple[float, float]

REACH = 200e3  # metres from the origin: beyond any cell, and the plane is still true to scale within 0.05%

# The WGS 84 ellipsoid, to which GPS refers.
_EQUATOR_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257_223_563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_BLOCK = 2**16


def local_metres(degrees: FloatArray, origin: Origin) -> FloatArray:
    """Return [..., (east, north)] on the plane that touches the Earth at `origin`.

    `degrees` is [..., (latitude, longitude)]. A point beyond `REACH` becomes NaN.
    """
    points = degrees.reshape(-1, 2)
    metres = np.empty_like(points)
    origin_latitude = np.radians(origin[0])
    origin_radial, origin_axial = _meridian_point(np.asarray(origin_latitude))
    for start in range(0, len(points), _BLOCK):
        latitude, longitude = np.radians(points[start : start + _BLOCK] - (0, origin[1])).T
        radial, axial = _meridian_point(latitude)
        east, outward = radial * np.sin(longitude), radial * np.cos(longitude) - origin_radial
        poleward = axial - origin_axial
        north = poleward * np.cos(origin_latitude) - outward * np.sin(origin_latitude)
        is_near = east**2 + outward**2 + poleward**2 <= REACH**2
        metres[start : start + _BLOCK] = np.where(is_near, [east, north], np.nan).T
    return metres.reshape(degrees.shape)


def central_fix(degrees: FloatArray) -> Origin:
    """Return the fix nearest to the median, which neither outliers nor the date line disturb."""
    points = degrees.reshape(-1, 2)
    points = points[np.isfinite(points).all(axis=1)]
    anchor = points[np.argsort(points[:, 0])[len(points) // 2]]
    offsets = (points - anchor + 180) % 360 - 180
    nearest = np.abs(offsets - np.median(offsets, axis=0)).sum(axis=1).argmin()
    latitude, longitude = points[nearest].tolist()
    return latitude, longitude if longitude <= 180 else longitude - 360


def _meridian_point(latitude: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The distances of a point on the ellipsoid from the Earth's axis and from the equator's plane."""
    normal = _EQUATOR_RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    return normal * np.cos(latitude), normal * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
