"""The default builder: cancel listed interferers, whiten the rest, and fit the paths that the slots share."""

from __future__ import annotations

import math

import numpy as np

from ckmap.construction import symptoms
from ckmap.construction.settings import BuildSettings
from ckmap.construction.units import Band, array_counts, normalized, silent_cell, without_silent_slots
from ckmap.kernels.loader import core
from ckmap.model import Cell, CellFlag, Paths, Recording

_TIMING_RANGE_S = 1e-6

# The spread of coarse timing offsets, in resolution cells, that fading alone does not reach.
_UNSYNCHRONIZED_SPREAD = 0.3

# Converged when a step raises the log-likelihood by less than this for each path.
_TOLERANCE = 0.05
import os
P = lambda k, d: float(os.environ.get(k, d))


def build_robust_cell(
    recording: Recording, settings: BuildSettings, rng: np.random.Generator, previous: Cell | None
) -> Cell:
    """Build one cell, starting from the paths of `previous`. The method draws nothing at random."""
    slots = without_silent_slots(recording)
    if slots is None:
        return silent_cell(recording)
    band = Band(slots)
    received, amplitude = normalized(slots.received)
    pilots, pilot_amplitude = normalized(slots.pilots)
    listed = None if slots.interferer_pilots is None else normalized(slots.interferer_pilots)[0]
    fit = core.PathFit(received, pilots, listed, band.axis, array_counts(slots.array))
    del received

    flags = CellFlag(0)
    timing_range = min(_TIMING_RANGE_S / band.seconds_per_radian, np.pi / 2)
    if settings.synchronize:
        fit.align(timing_range)
    elif np.std(fit.coarse_offsets(timing_range)) > _UNSYNCHRONIZED_SPREAD * band.axis.resolution:
        flags |= CellFlag.UNSYNCHRONIZED
    if previous is not None:
        fit.seed(band.points_of(previous.paths), previous.paths.powers.tolist())
    steps, converged = _fit_paths(fit, settings, timing_range)
    if settings.synchronize and fit.synchronize(timing_range):
        flags |= CellFlag.TIMING_UNRESOLVED

    points = np.reshape(fit.points(), (-1, 3))
    points[:, 0] += fit.mean_offset()
    powers = np.array(fit.powers()) * (amplitude / pilot_amplitude) ** 2
    paths = band.paths_of(points.tolist(), powers, slots.array)
    if not len(paths):
        flags &= ~CellFlag.UNSYNCHRONIZED
    flags |= symptoms.of_paths(paths, band)
    if fit.pilot_collision():
        flags |= CellFlag.PILOT_COLLISION
    if fit.dead_antenna():
        flags |= CellFlag.DEAD_ANTENNA
    unexplained = fit.cross_validate()
    return Cell(
        paths,
        slots.num_slots,
        fit.noise_variance() * amplitude**2,
        np.array(fit.interferer_activity()),
        steps,
        converged,
        expected_accuracy_db=None if unexplained is None else 10 * math.log10(unexplained),
        diffuse_power=(unexplained or 0.0) * paths.powers.sum(),
        delay_window=_delay_window(fit, band, paths),
        flags=flags,
    )


def fit_single_slot(recording: Recording) -> Cell:
    """Return the paths of one slot, for an estimate without a map."""
    return build_robust_cell(recording, BuildSettings(num_paths=30), None, None)


def _fit_paths(fit: core.PathFit, settings: BuildSettings, timing_range: float) -> tuple[int, bool]:
    limit = settings.num_paths
    rounds = stalls = full = 0
    if len(fit):
        fit.prune(limit)
        fit.reweight()
    while stalls < 2 and full < P("FULL", 2) and rounds < 30:
        before = len(fit)
        fit.add_paths(min(max(4, int(before * P("GROW", 0.4))), max(limit - before, 0) + max(1, int(limit * P("OVER", 0.1)))))
        fit.refine(int(P("STEPS", 2)))
        fit.prune(limit)
        if settings.synchronize:
            fit.synchronize(timing_range)
        fit.reweight()
        rounds += 1
        full += len(fit) == limit
        stalls += len(fit) <= before
    for step in range(int(P("FINAL", 4))):
        if fit.refine(1) <= _TOLERANCE * len(fit):
            return rounds, True
    return rounds, False


def _delay_window(fit: core.PathFit, band: Band, paths: Paths) -> tuple[float, float]:
    if not len(paths):
        return 0.0, 0.0
    centre = float(np.average(paths.delays, weights=paths.powers)) / band.seconds_per_radian
    delays = band.seconds_near(np.array(fit.window()) + fit.mean_offset(), centre)
    return delays.min(), delays.max()
