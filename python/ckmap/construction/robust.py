"""The default builder: cancel listed interferers, whiten the rest, and fit the paths that the slots share."""

from __future__ import annotations

import math

import numpy as np

from ckmap.construction import symptoms
from ckmap.construction.settings import BuildSettings
from ckmap.construction.units import Band, informative_slots, normalized, silent_cell
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import Cell, CellFlag, Paths, Recording

_TIMING_RANGE_S = 1e-6

# The gain in correlation from shifting slots that fading and motion alone do not reach.
_MISALIGNED = 0.04

# Each round may add this share of the paths so far, and go past the limit by this share to replace weak ones.
_GROWTH = 0.4
_OVERSHOOT = 0.1
_FEWEST_BIRTHS = 4
_MOST_ROUNDS = 40

# Converged when a step raises the log-likelihood by less than this for each path.
_TOLERANCE = 0.1
_FINAL_STEPS = 4


def build_robust_cell(
    recording: Recording, settings: BuildSettings, rng: np.random.Generator, previous: Cell | None
) -> Cell:
    """Build one cell, starting from the paths of `previous`. The method draws nothing at random."""
    slots = informative_slots(recording)
    if slots is None:
        return silent_cell(recording)
    band = Band(slots.subcarriers, slots.subcarrier_spacing)
    fit, amplitude, power_unit = _start(slots, band)
    timing_range = min(_TIMING_RANGE_S / band.seconds_per_radian, np.pi / 2)

    flags = CellFlag(0)
    if settings.synchronize:
        fit.align(timing_range)
    elif fit.misalignment(timing_range) > _MISALIGNED:
        flags |= CellFlag.UNSYNCHRONIZED
    if previous is not None:
        fit.seed(band.points_of(previous.paths), previous.paths.powers.tolist())
    rounds = _grow(fit, settings.num_paths, timing_range if settings.synchronize else None)
    converged = any(fit.refine(1) <= _TOLERANCE * len(fit) for _ in range(_FINAL_STEPS))
    if settings.synchronize and fit.synchronize(timing_range):
        flags |= CellFlag.TIMING_UNRESOLVED

    paths = _paths(fit, band, slots, power_unit)
    flags = symptoms.of_paths(paths, band) | (flags if len(paths) else 0)
    if fit.pilot_collision():
        flags |= CellFlag.PILOT_COLLISION
    if fit.dead_antenna():
        flags |= CellFlag.DEAD_ANTENNA
    error = fit.expected_error()
    return Cell(
        paths,
        slots.num_slots,
        fit.noise_variance() * amplitude**2,
        np.array(fit.interferer_activity()),
        rounds,
        converged,
        expected_accuracy_db=10 * math.log10(error),
        diffuse_power=error * paths.powers.sum(),
        delay_window=_delay_window(fit, band, paths),
        flags=flags,
    )


def fit_single_slot(recording: Recording, num_paths: int) -> Cell:
    """Return just the paths of one slot, for an estimate without a map."""
    if informative_slots(recording) is None:
        return silent_cell(recording)
    band = Band(recording.subcarriers, recording.subcarrier_spacing)
    fit, _, power_unit = _start(recording, band)
    _grow(fit, num_paths, None)
    return Cell(_paths(fit, band, recording, power_unit), 1, 0.0)


def _start(slots: Recording, band: Band) -> tuple[core.PathFit, float, float]:
    """Return a fit without paths, its unit of received amplitude and its unit of path power."""
    received, amplitude = normalized(slots.received)
    pilots, pilot_amplitude = normalized(slots.pilots)
    listed = None if slots.interferer_pilots is None else normalized(slots.interferer_pilots)[0]
    fit = core.PathFit(received, pilots, listed, band.axis, array_counts(slots.array))
    return fit, amplitude, (amplitude / pilot_amplitude) ** 2


def _grow(fit: core.PathFit, limit: int, timing_range: float | None) -> int:
    """Let paths be born, move and die until two rounds have brought no more. Returns the number of rounds."""

    def settle() -> None:
        fit.refine(2)
        fit.prune(limit)
        if timing_range is not None:
            fit.synchronize(timing_range)
        fit.reweight()

    if len(fit):
        fit.prune(limit)
        settle()
    rounds = stalls = 0
    while stalls < 2 and rounds < _MOST_ROUNDS:
        before = len(fit)
        room = limit - before + math.ceil(_OVERSHOOT * limit)
        fit.add_paths(min(max(_FEWEST_BIRTHS, int(_GROWTH * before)), room))
        settle()
        rounds += 1
        stalls += len(fit) <= before
    return rounds


def _paths(fit: core.PathFit, band: Band, slots: Recording, power_unit: float) -> Paths:
    points = np.reshape(fit.points(), (-1, 3))
    points[:, 0] += fit.mean_offset()
    return band.paths_of(points.tolist(), np.array(fit.powers()) * power_unit, slots.array)


def _delay_window(fit: core.PathFit, band: Band, paths: Paths) -> tuple[float, float]:
    if not paths.powers.any():
        return 0.0, 0.0
    centre = float(np.average(paths.delays, weights=paths.powers)) / band.seconds_per_radian
    delays = band.seconds_near(np.array(fit.window()) + fit.mean_offset(), centre)
    return delays.min(), delays.max()
