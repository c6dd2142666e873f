"""What the channel estimator returns."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from ckmap.model.checks import ComplexArray, FloatArray


class SlotFlag(IntFlag):
    """What the estimator noticed about a slot. Files store the values, so they never change."""

    UNMAPPED = 1
    """The position lies in no cell of the map, or there is none and no cell fits."""
    MAP_MISMATCH = 2
    """The cell's paths do not describe the slot."""
    NEIGHBOUR_CELL = 4
    """The paths of a neighbouring cell were used."""
    UNSYNCHRONIZED = 8
    """The slot seems to have a timing offset."""
    TIMING_UNRESOLVED = 16
    """Its timing offset could not be estimated."""
    NO_SIGNAL = 32
    """Nothing was received, or nothing of this user."""
    DEAD_ANTENNA = 64
    """Some antenna received nothing."""
    PILOT_COLLISION = 128
    """An interferer seems to use the user's own pilot sequence."""


@dataclass(slots=True, eq=False)
class Estimates:
    """Estimated channels with their quality figures. Not validated, because one is made for every call.

    Attributes:
        channels: [slot, subcarrier, antenna], on the output subcarriers. They are computed in single
            precision, and returned in that of `received`.
        error_variance: [slot] expected squared error of one entry of `channels`.
        flags: [slot] bits of `SlotFlag`.
        timing_offsets: [slot] seconds relative to the map, NaN where TIMING_UNRESOLVED is set. None without
            synchronization.
        interference_covariance: [slot, antenna, antenna] E[y y^H] of the interference plus noise in
            `received`, with the listed interferers. It is complex128 if its level does not fit into single
            precision. None unless requested.
        positions: [slot, 2] metres, where the signal and the reported position together put the user. NaN if
            no cell describes the slot, or only one without a place.
        position_errors: [slot] metres, one standard deviation of `positions` on each axis.
    """

    channels: ComplexArray
    error_variance: FloatArray
    flags: NDArray[np.uint8]
    timing_offsets: FloatArray | None = None
    interference_covariance: ComplexArray | None = None
    positions: FloatArray | None = None
    position_errors: FloatArray | None = None


@dataclass(slots=True, eq=False)
class GridEstimates:
    """Every port's channel on a resource grid, with what a scheduler and an equaliser need.

    Covariances are E[y y^H] of the interference plus noise in the received signal, without the ports.

    Attributes:
        channels: [slot, port, time, subcarrier, antenna], at the output times.
        error_variance: [slot, port, time] expected squared error of one entry of `channels`.
        flags: [slot, port] bits of `SlotFlag`.
        powers: [slot, port] mean power of an entry of the channel. Zero where NO_SIGNAL is set.
        sinr_db: [slot, port] at one antenna, on the port's pilots and at their level. Other ports do not
            count as interference.
        timing_offsets: [slot, port] seconds by which the port is later than its cell's paths. NaN if they do
            not stand out.
        frequency_offsets: [slot, port] hertz: the carrier's offset plus the mean Doppler shift. NaN for a
            port with pilots on one symbol only.
        positions: [slot, port, 2] metres, as in `Estimates`.
        position_errors: [slot, port] metres, one standard deviation of `positions` on each axis.
        interference_covariance: [slot, antenna, antenna] over the band. None unless requested.
        block_covariance: [slot, block, antenna, antenna] for each 12 subcarriers from the lowest. None unless
            requested.
    """

    channels: ComplexArray
    error_variance: FloatArray
    flags: NDArray[np.uint8]
    powers: FloatArray
    sinr_db: FloatArray
    timing_offsets: FloatArray
    frequency_offsets: FloatArray
    positions: FloatArray
    position_errors: FloatArray
    interference_covariance: ComplexArray | None = None
    block_covariance: ComplexArray | None = None
