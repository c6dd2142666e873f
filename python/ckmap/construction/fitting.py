"""Call the default builder's kernel, with physical units on both sides."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ckmap.construction.units import Band, in_single_precision, informative_slots
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import Cell, Paths, Recording, limits
from ckmap.model.antenna_array import aperture_of
from ckmap.model.checks import ComplexArray, FloatArray, IntArray
from ckmap.model.memory import CellMemory

# The first arguments of the builder's kernels.
Visits = tuple[ComplexArray, ComplexArray, int, IntArray, float, FloatArray, list[list[int]]]

_SPEED_OF_LIGHT = 299_792_458.0
_POSITION_ERROR = 2.0  # metres: the paper's, by which a user may have moved unreported
_CLUSTER_EXTENT = 30.0  # metres: about as far apart as slots can be and still look alike


@dataclass(frozen=True)
class Fit:
    """The kernel's result, and those of its figures that have units."""

    result: "core.CellFit"
    paths: Paths
    noise_variance: float
    delay_window: tuple[float, float]
    memory: CellMemory | None


def fit_slots(
    recording: Recording,
    num_paths: int,
    *,
    synchronize: bool = False,
    by_block: bool = False,
    known: Cell | None = None,
    ports: NDArray[np.bool_] | None = None,
) -> Fit:
    """Fit paths to the slots, or to the [slot, port] that `ports` marks, and to the memory of `known`."""
    visits, power_unit, positions = kernel_visits(recording, ports)
    radians_per_second = 2 * np.pi * recording.subcarrier_spacing
    result = core.fit_cell(
        *visits,
        array_counts(recording.array),
        num_paths,
        limits.MAX_TIMING_OFFSET * radians_per_second,
        _travel_time(positions) * radians_per_second,
        synchronize,
        by_block,
        _start(known, radians_per_second),
    )

    band = Band(np.array([0, result.stride]), recording.subcarrier_spacing)
    points, shares = np.reshape(result.points, (-1, 3)), np.array(result.shares)
    radians = points[:, 0] * result.stride
    if known is None or result.changed:
        delays = band.delays_of(radians, shares)
    else:  # older slots may have had a denser comb, so their paths keep their aliases
        delays = _nearest_aliases(radians * band.seconds_per_radian, known.paths.delays, band)
    frequencies = aperture_of(recording.array).wrapped(points[:, 1:])
    paths = Paths(delays, frequencies, shares * result.channel_power * power_unit, recording.array)
    window, memory = (0.0, 0.0), None
    if len(paths):
        bins = band.seconds_near(
            np.array(result.window) * result.stride, shares @ delays / band.seconds_per_radian
        )
        window = min(bins.min(), delays.min()), max(bins.max(), delays.max())
        memory = CellMemory.of_triangle(*result.memory) if result.memory[1] > 0 else None
    return Fit(result, paths, result.noise_variance * power_unit, window, memory)


def kernel_visits(recording: Recording, ports: NDArray[np.bool_] | None) -> tuple[Visits, float, FloatArray]:
    """Return the informative visits, their unit of channel power, and their [visit, 2] positions."""
    marked = np.ones((recording.num_slots, recording.num_ports), bool) if ports is None else ports
    informative = informative_slots(recording)
    if informative.any() and not informative.all():
        recording, marked = recording.select(informative), marked[informative]
    received, pilots, power_unit = _as_grids(recording)
    visits = (
        received,
        pilots,
        pilots.shape[1] - recording.num_ports,
        recording.subcarriers,
        recording.subcarrier_spacing,
        np.zeros(1) if recording.symbol_times is None else recording.symbol_times,
        np.argwhere(marked).tolist(),
    )
    return visits, power_unit, recording.positions.reshape(-1, 2)[marked.ravel()]


def _as_grids(recording: Recording) -> tuple[ComplexArray, ComplexArray, float]:
    """Return received and all senders' pilots with the axes of grids, and their unit of channel power."""
    received, amplitude = in_single_precision(recording.received)
    pilots, pilot_amplitude = in_single_precision(recording.pilots)
    senders = [pilots if recording.is_grid else pilots[:, np.newaxis]]
    if recording.interferer_pilots is not None:
        senders.append(in_single_precision(recording.interferer_pilots)[0])
    pilots = np.concatenate(senders, axis=1)
    if not recording.is_grid:
        received, pilots = received[:, np.newaxis], pilots[:, :, np.newaxis]
    return received, pilots, (amplitude / pilot_amplitude) ** 2


def _travel_time(positions: FloatArray) -> float:
    extent = float(np.hypot(*np.ptp(positions, axis=0))) if len(positions) else 0
    return ((_CLUSTER_EXTENT if np.isnan(extent) else extent) + _POSITION_ERROR) / _SPEED_OF_LIGHT


def _start(known: Cell | None, radians_per_second: float) -> "core.Recollection | None":
    if known is None or known.memory is None or (memory := known.memory.described(known.paths)) is None:
        return None
    paths = known.paths
    points = np.column_stack([paths.delays * radians_per_second, paths.spatial_frequencies])
    error = 10 ** (min(known.expected_accuracy_db or 0, 0) / 10)
    shares = paths.powers / paths.powers.sum()
    return core.Recollection(points.tolist(), shares.tolist(), *memory, error)


def _nearest_aliases(delays: FloatArray, known: FloatArray, band: Band) -> FloatArray:
    """Move each delay by whole periods of the pilots, to where it is nearest to a known one."""
    period = 2 * np.pi * band.seconds_per_radian
    distances = delays[:, np.newaxis] - known
    nearest = np.take_along_axis(distances, np.abs(distances).argmin(axis=1, keepdims=True), axis=1)[:, 0]
    return np.asarray(delays - period * np.round(nearest / period))
