"""Spatial consistency for a moving user: procedure A of TR 38.901, section 7.6.3.2."""

from dataclasses import replace

import numpy as np

from ckmap.model.checks import FloatArray
from ckmap.simulation.clusters import AZIMUTH_AT_USER, ZENITH_AT_USER, Clusters, unit_vectors
from ckmap.simulation.tr38901 import SPEED_OF_LIGHT

LONGEST_STEP = 1.0  # metres; the procedure is a first-order update


def walk(start: Clusters, displacements: FloatArray, carrier_frequency: float) -> Clusters:
    """Move one link by each of ``displacements`` ``[slot, 2]`` in turn; the result has a link per slot."""
    visited, state = [], start
    for displacement in displacements:
        steps = int(np.ceil(np.hypot(*displacement) / LONGEST_STEP))
        for _ in range(steps):
            state = _step(state, np.append(displacement / steps, 0.0), carrier_frequency)
        visited.append(state)
    return replace(
        start,
        travel_times=np.concatenate([state.travel_times for state in visited]),
        angles=np.concatenate([state.angles for state in visited]),
        phases=np.concatenate([state.phases for state in visited]),
    )


def last_state(walked: Clusters) -> Clusters:
    """Where a walk ended, as the start of the next one."""
    return replace(
        walked, travel_times=walked.travel_times[-1:], angles=walked.angles[-1:], phases=walked.phases[-1:]
    )


def _step(state: Clusters, displacement: FloatArray, carrier_frequency: float) -> Clusters:
    _, azimuths, base_zeniths, zeniths = np.moveaxis(state.angles, -1, 0)
    towards = unit_vectors(azimuths, zeniths) @ displacement
    along_azimuth = np.cos(azimuths) * displacement[1] - np.sin(azimuths) * displacement[0]
    along_zenith = unit_vectors(azimuths, zeniths + np.pi / 2) @ displacement

    # The standard's rotation R_n (7.6-10b) maps the user's spherical unit vectors onto the base station's:
    # the zenith one as it is, and the azimuth one with the sign -X_n.
    turns = np.stack(
        [
            -state.handedness * along_azimuth / np.sin(base_zeniths),
            -along_azimuth / np.sin(zeniths),
            along_zenith,
            -along_zenith,
        ],
        axis=-1,
    )
    ray_angles = state.angles[:, :, None] + state.ray_offsets
    ray_advances = unit_vectors(ray_angles[..., AZIMUTH_AT_USER], ray_angles[..., ZENITH_AT_USER])
    doppler_phases = 2 * np.pi * carrier_frequency / SPEED_OF_LIGHT * (ray_advances @ displacement)
    return replace(
        state,
        travel_times=state.travel_times - towards / SPEED_OF_LIGHT,
        angles=state.angles + turns / (SPEED_OF_LIGHT * state.travel_times[..., None]),
        phases=state.phases + doppler_phases[..., None],
    )
