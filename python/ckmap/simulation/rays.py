"""From clusters to frequency responses at the base station's array: step 11 of TR 38.901, section 7.5."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.model import AntennaArray
from ckmap.model.antenna_array import aperture_of, is_uniform
from ckmap.model.checks import FloatArray
from ckmap.simulation.clusters import AZIMUTH_AT_BASE, ZENITH_AT_BASE, Clusters, unit_vectors
from ckmap.simulation.tr38901 import RAYS_PER_CLUSTER

# How the elements respond to the vertical and the horizontal field: upright, or slanted by +-45 degrees.
FIELD_RESPONSES = {1: np.array([[1.0, 0.0]]), 2: np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)}


@dataclass(frozen=True)
class Rays:
    """The user's true rays in each slot.

    Attributes:
        delays: ``[slot, ray]`` seconds.
        spatial_frequencies: ``[slot, ray, 2]`` radians per column and per row, or the (u, v) of
            ``Paths`` for an array of given positions. They mean nothing unless it ``has_angles``.
        powers: ``[slot, ray]`` mean power per channel entry.
        cross_polar_shares: ``[slot, ray]`` power of the horizontal field over that of the vertical one.
        directions: ``[slot, ray, 3]`` unit vectors from the array towards the rays.
    """

    delays: FloatArray
    spatial_frequencies: FloatArray
    powers: FloatArray
    cross_polar_shares: FloatArray
    directions: FloatArray | None = None

    def select(self, slots: NDArray[np.int64]) -> "Rays":
        """The rays of some slots."""
        return Rays(**{name: values[slots] for name, values in vars(self).items() if values is not None})

    def element_responses(self, array: AntennaArray, slot: int) -> NDArray[np.complex128]:
        """``[ray, element]`` phases of one slot's plane waves."""
        if array.kind == "positions" and self.directions is not None:
            return np.asarray(
                np.exp(2j * np.pi * self.directions[slot] @ np.asarray(array.element_positions).T)
            )
        columns = np.exp(-1j * self.spatial_frequencies[slot, :, :1] * np.arange(array.columns))
        rows = np.exp(-1j * self.spatial_frequencies[slot, :, 1:] * np.arange(array.rows))
        return np.asarray(columns[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)

    def field_responses(self, array: AntennaArray) -> FloatArray:
        """``[slot, ray, polarization, field]`` amplitudes; a ray's two fields have independent phases."""
        fields = np.sqrt(np.stack([np.ones_like(self.powers), self.cross_polar_shares], axis=-1))
        responses = FIELD_RESPONSES[array.polarizations] * fields[:, :, None]
        received_power = np.sum(responses**2, axis=(2, 3)) / array.polarizations
        return np.asarray(responses * np.sqrt(self.powers / received_power)[..., None, None])


def rays_of(clusters: Clusters, array: AntennaArray) -> Rays:
    """The rays as the array sees them. A panel stands in the y-z plane and faces along x."""
    angles = clusters.angles[:, :, None] + clusters.ray_offsets
    azimuths, zeniths = angles[..., AZIMUTH_AT_BASE], angles[..., ZENITH_AT_BASE]
    zeniths = np.arccos(np.cos(zeniths))  # the standard folds zeniths into [0, pi] and keeps the azimuth
    horizontal = -2 * np.pi * array.horizontal_spacing * np.sin(azimuths) * np.sin(zeniths)
    vertical = 2 * np.pi * array.vertical_spacing * np.cos(zeniths)

    def flatten(values: FloatArray) -> FloatArray:
        return np.broadcast_to(values, azimuths.shape).reshape(len(azimuths), -1)

    directions = unit_vectors(flatten(azimuths), flatten(zeniths))
    frequencies = np.stack([flatten(horizontal), flatten(vertical)], axis=-1)
    return Rays(
        delays=flatten(clusters.delays[..., None] + clusters.ray_delays),
        spatial_frequencies=frequencies
        if is_uniform(array)
        else aperture_of(array).frequencies_of(directions),
        powers=flatten(clusters.powers[..., None] / RAYS_PER_CLUSTER),
        cross_polar_shares=flatten(clusters.cross_polar_shares),
        directions=directions,
    )


def frequency_responses(
    rays: Rays, phases: FloatArray, array: AntennaArray, frequencies: FloatArray
) -> NDArray[np.complex64]:
    """``[slot, subcarrier, antenna]`` channels, from field ``phases`` ``[slot, ray, 2]``."""
    gains = np.einsum("trpf,trf->trp", rays.field_responses(array), np.exp(1j * phases))
    channels = np.empty((len(gains), len(frequencies), array.num_antennas), np.complex64)
    for slot, channel in enumerate(channels):
        # A cluster's rays share at most three delays, so sum over the array before going across the band.
        delays, delay_of_ray = np.unique(rays.delays[slot], return_inverse=True)
        panel = rays.element_responses(array, slot)
        signatures = (gains[slot, :, :, None] * panel[:, None]).reshape(len(panel), -1)
        taps = (np.arange(len(delays))[:, None] == delay_of_ray) @ signatures
        channel[...] = np.exp(-2j * np.pi * np.outer(frequencies, delays)) @ taps
    return channels
