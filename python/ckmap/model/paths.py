"""The propagation paths that the slots of one cell share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ckmap.model import checks
from ckmap.model.antenna_array import AntennaArray, aperture_of
from ckmap.model.aperture import angles_of
from ckmap.model.checks import FloatArray
from ckmap.model.errors import InputError


@dataclass(frozen=True, init=False, eq=False)
class Paths:
    """Paths of the model below, where n is the subcarrier index. A map lists the strongest first.

        H[n, column, row] = sum_l gain_l exp(-2j pi n spacing delay_l) exp(-1j (column u_l + row v_l))
        u = -2 pi horizontal_spacing sin(azimuth) cos(elevation),  v = 2 pi vertical_spacing sin(elevation)

    With element positions in a plane, `array.element_coordinates` (a, b) take the place of column and row.
    Where they lie in no plane, (u, v) are the azimuth and the elevation.

    Attributes:
        delays: [path] seconds, the paper's tau. May be slightly negative.
        spatial_frequencies: [path, 2] radians per element, (u, v), the paper's theta and phi.
        powers: [path] E|gain|^2, in the units of received / pilots, squared.
        array: the array that the spatial frequencies refer to.
    """

    delays: FloatArray
    spatial_frequencies: FloatArray
    powers: FloatArray
    array: AntennaArray

    def __init__(
        self, delays: ArrayLike, spatial_frequencies: ArrayLike, powers: ArrayLike, array: AntennaArray
    ) -> None:
        checks.check_type(array, "array", AntennaArray)
        count = checks.as_array(delays, "delays").size
        for name, value, shape in (
            ("delays", delays, (count,)),
            ("spatial_frequencies", spatial_frequencies, (count, 2)),
            ("powers", powers, (count,)),
        ):
            values = checks.as_real_array(value, name)
            if values.size == count == 0:
                values = values.reshape(shape)
            if values.shape != shape:
                raise InputError(f"{name}: expected shape {shape} for {count} paths, got {values.shape}")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        object.__setattr__(self, "array", array)
        if count and self.powers.min() < 0:
            raise InputError(f"powers: expected no negative values, got {self.powers.min()}")

    def __len__(self) -> int:
        return len(self.delays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Paths):
            return NotImplemented
        return all(np.array_equal(value, getattr(other, name)) for name, value in vars(self).items())

    @property
    def azimuths(self) -> FloatArray:
        """[path] radians from broadside, from u = -2 pi d_h sin(azimuth) cos(elevation).

        Zero for an array of one column, which cannot see azimuth. Raises InputError unless
        `array.has_angles`.
        """
        return path_angles(self.spatial_frequencies, self.array)[0]

    @property
    def elevations(self) -> FloatArray:
        """[path] radians above the horizon, from v = 2 pi d_v sin(elevation).

        Zero for an array of one row, which cannot see elevation. A level array cannot tell below from
        above. Raises InputError unless `array.has_angles`.
        """
        return path_angles(self.spatial_frequencies, self.array)[1]


def path_angles(spatial_frequencies: FloatArray, array: AntennaArray) -> tuple[FloatArray, FloatArray]:
    """Return the azimuths and elevations, in radians, of [path, 2] spatial frequencies."""
    if not array.has_angles:
        raise InputError(f"the paths have no angles, since {why_no_angles(array)}")
    return angles_of(aperture_of(array).directions_of(spatial_frequencies))


def why_no_angles(array: AntennaArray) -> str:
    """Return the reason, as a clause."""
    if array.kind == "unknown":
        return "the array's geometry is unknown"
    return "the array's elements are too far apart to search for plane waves"
