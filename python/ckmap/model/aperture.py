"""The coordinates in which an array's response to a path is computed from the path's (u, v).

Elements in a plane have the response exp(-1j (a u + b v)), where a and b count steps along two axes of the
plane. Others have coordinates (a, b, c) in half wavelengths, and (u, v) are the azimuth and the elevation.
Stored paths refer to these coordinates, so the rules here are part of the map format.
"""

from dataclasses import dataclass

import numpy as np

from ckmap.model.checks import ComplexArray, FloatArray

# Wavelengths by which elements may miss a plane or a lattice: an error of -44 dB at worst.
TOLERANCE = 1e-3
PANEL_AXES = np.array([[0.0, 1, 0], [0, 0, -1], [1, 0, 0]])  # across, down and forward, as (x, y, z)
_HALF_WAVELENGTH = 0.5
# Beyond these numbers of main lobes, the search costs too much and a cluster takes too many paths.
_MOST_LOBES, _MOST_LOBES_PER_ELEMENT = 8192, 32


@dataclass(frozen=True, eq=False)
class Aperture:
    """An array's elements in their own frame.

    Attributes:
        coordinates: [element, 3] steps along each axis.
        axes: [3, 3] the axes' unit vectors. A plane's normal is the last.
        steps: [3] wavelengths.
    """

    coordinates: FloatArray
    axes: FloatArray
    steps: FloatArray

    @property
    def is_solid(self) -> bool:
        """Whether the elements lie in no plane."""
        return bool(self.coordinates[:, 2].any())

    def responses(self, frequencies: FloatArray) -> ComplexArray:
        """Return [element, path] for [path, 2] values of (u, v)."""
        if self.is_solid:
            return np.asarray(np.exp(1j * np.pi * self.coordinates @ _on_sphere(*frequencies.T).T))
        return np.asarray(np.exp(-1j * (self.coordinates[:, :2] @ frequencies.T)))

    def wrapped(self, frequencies: FloatArray) -> FloatArray:
        """Return [path, 2] values of (u, v) within [-pi, pi), where that leaves the response as it is."""
        return np.where(self._periodic(), np.mod(frequencies + np.pi, 2 * np.pi) - np.pi, frequencies)

    def frequencies_of(self, directions: FloatArray) -> FloatArray:
        """Return (u, v) for [..., 3] unit vectors towards the sources."""
        if self.is_solid:
            return np.stack(angles_of(directions), axis=-1)
        return np.asarray(-2 * np.pi * self.steps[:2] * (directions @ self.axes[:2].T))

    def directions_of(self, frequencies: FloatArray) -> FloatArray:
        """Return [path, 3] unit vectors towards the sources. A plane's are taken to be in front of it."""
        if self.is_solid:
            return _on_sphere(*frequencies.T) @ self.axes
        edges = 2 * np.pi * self.steps[:2]
        visible = np.where(np.abs(frequencies) <= edges, frequencies, self.wrapped(frequencies))
        cosines = -visible / edges * self.coordinates[:, :2].any(axis=0)
        # Noise can put a path just outside the visible region. It is then reported on the edge.
        cosines = np.clip(cosines, -1, 1)
        forward = np.sqrt(np.maximum(1 - np.sum(cosines**2, axis=1), 0))
        cosines[:, 0] = np.copysign(
            np.sqrt(np.minimum(cosines[:, 0] ** 2, 1 - cosines[:, 1] ** 2)), cosines[:, 0]
        )
        return np.column_stack([cosines, forward]) @ self.axes

    def _periodic(self) -> FloatArray:
        return np.asarray(self.is_solid | (self.coordinates[:, :2] % 1 == 0).all(axis=0))


def angles_of(directions: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the azimuths, from x towards y, and the elevations of [..., 3] vectors."""
    x, y, z = np.moveaxis(directions + 0.0, -1, 0)  # adding zero turns -0 into 0
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def uniform_aperture(columns: int, rows: int, spacings: tuple[float, float]) -> Aperture:
    """Return that of a panel which faces along x."""
    coordinates = np.indices((columns, rows, 1), np.float64).reshape(3, -1).T
    return Aperture(coordinates, PANEL_AXES, np.array([*spacings, _HALF_WAVELENGTH]))


def aperture_at(positions: FloatArray) -> Aperture | None:
    """Return that of [element, 3] positions in wavelengths, or None if they are too far apart to search."""
    centred = positions - positions.mean(axis=0)
    axes = _plane_of(centred)
    if axes is None:
        steps = np.full(3, _HALF_WAVELENGTH)
        aperture = Aperture(centred @ PANEL_AXES.T / steps, PANEL_AXES, steps)
    else:
        # Steps no longer than the spacing keep the search whole if the positions' scale is too small.
        usual = min(float(np.median(nearest_distances(positions))), _HALF_WAVELENGTH)
        (a, first), (b, second) = (_in_steps(centred @ axis, usual) for axis in axes[:2])
        aperture = Aperture(np.column_stack([a, b, 0 * a]), axes, np.array([first, second, usual]))
    widths = np.sqrt(12 * aperture.coordinates.var(axis=0) + 1)
    lobes = np.pi * widths.max() ** 2 if aperture.is_solid else widths.prod()
    return aperture if lobes <= min(_MOST_LOBES, _MOST_LOBES_PER_ELEMENT * len(positions)) else None


def nearest_distances(positions: FloatArray) -> FloatArray:
    """Return each element's distance to its nearest neighbour, which is infinite if it is alone."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    np.fill_diagonal(distances, np.inf)
    return np.asarray(distances.min(axis=1))


def _on_sphere(azimuths: FloatArray, elevations: FloatArray) -> FloatArray:
    level = np.cos(elevations)
    return np.column_stack([level * np.sin(azimuths), -np.sin(elevations), level * np.cos(azimuths)])


def _plane_of(centred: FloatArray) -> FloatArray | None:
    """The axes across, down and forward of the plane that holds the elements, if there is one."""
    principal = np.linalg.eigh(centred.T @ centred)[1].T
    spanned = np.abs(centred @ principal.T).max(axis=0) > TOLERANCE
    if spanned[0]:
        return None
    if not spanned.any():
        return PANEL_AXES
    up, is_line = np.array([0.0, 0, 1]), not spanned[1]
    normal = _facing_forward(_unit(np.cross(up, principal[2]), PANEL_AXES[2]) if is_line else principal[0])
    across = _unit(np.cross(up, normal), PANEL_AXES[0] - normal[1] * normal)
    if is_line and abs(principal[2] @ across) > TOLERANCE:
        across = principal[2] * np.sign(principal[2] @ across)
    return np.array([across, np.cross(across, normal), normal])


def _unit(vector: FloatArray, fallback: FloatArray) -> FloatArray:
    chosen = vector if np.linalg.norm(vector) > TOLERANCE else fallback
    return np.asarray(chosen / np.linalg.norm(chosen))


def _facing_forward(normal: FloatArray) -> FloatArray:
    """The one of a plane's two normals that points along x, or else up, or else along y."""
    return np.asarray(normal * next(np.sign(part) for part in normal[[0, 2, 1]] if abs(part) > TOLERANCE))


def _in_steps(offsets: FloatArray, usual: float) -> tuple[FloatArray, float]:
    """Offsets along one axis as counts of a step: whole ones if they lie on a lattice, as a panel's do."""
    offsets = offsets - offsets.min()
    gaps = np.diff(np.sort(offsets))
    gaps = gaps[gaps > 2 * TOLERANCE]
    if not len(gaps):
        return np.zeros_like(offsets), usual
    step = float(offsets.max() / np.round(gaps / gaps.min()).sum())
    counts = np.round(offsets / step)
    # Rounded positions lie on a fine lattice too, which would only widen the search.
    is_coarse = step >= usual / 2 or counts.max() == len(gaps)
    if is_coarse and np.abs(counts * step - offsets).max() <= TOLERANCE:
        return counts, step
    return offsets / usual, usual
