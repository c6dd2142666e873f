"""The default builder: isolate each slot's user, whiten the rest, and fit the paths that the slots share."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ckmap.construction import symptoms, updating
from ckmap.construction.fitting import Fit, fit_slots
from ckmap.construction.settings import BuildSettings
from ckmap.construction.units import silent_cell
from ckmap.model import Cell, CellFlag, Recording


def build_robust_cell(
    recording: Recording,
    settings: BuildSettings,
    rng: np.random.Generator,
    previous: Cell | None,
    ports: NDArray[np.bool_] | None = None,
) -> Cell:
    """Build one cell, or add slots to `previous`. The method draws nothing at random.

    Of a grid recording, only the [slot, port] that `ports` marks belong to the cell.
    """
    known = None if previous is None else updating.with_memory(previous, recording)
    fit = fit_slots(
        recording,
        settings.num_paths,
        synchronize=settings.synchronize,
        by_block=True,
        known=known,
        ports=ports,
    )
    if previous is not None and not fit.result.slots_with_user:
        return previous
    if not fit.result.slots:
        return silent_cell(recording)
    cell = _cell_of(fit, symptoms.of_fit(fit, recording))
    return cell if known is None else updating.combined(known, cell, fit)


def _cell_of(fit: Fit, flags: CellFlag) -> Cell:
    result = fit.result
    return Cell(
        fit.paths,
        result.slots,
        fit.noise_variance,
        np.array(result.activity),
        result.rounds,
        result.converged,
        expected_accuracy_db=10 * math.log10(result.expected_error),
        diffuse_power=result.expected_error * fit.paths.powers.sum(),
        delay_window=fit.delay_window,
        flags=flags,
        memory=fit.memory,
    )
