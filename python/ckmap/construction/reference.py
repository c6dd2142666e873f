"""What the paper's builders have in common: they take plain slots, and warn as the default builder does."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ckmap.construction import symptoms
from ckmap.construction.fitting import fit_slots
from ckmap.construction.units import informative_slots, silent_cell
from ckmap.kernels.loader import core
from ckmap.model import Cell, CellFlag, Recording

_WARNINGS = CellFlag.UNSYNCHRONIZED | CellFlag.DELAY_AMBIGUITY | CellFlag.PILOT_COLLISION


def checked_cell(recording: Recording, previous: Cell | None, build: Callable[[Recording], Cell]) -> Cell:
    """Run `build` on the slots that say something, and flag what a few of the default builder's paths show.

    The paper's builders spend their spare paths on the disturbance, so their own would raise false alarms.
    """
    informative = informative_slots(recording)
    if not informative.any():
        return previous or silent_cell(recording)
    slots = recording if informative.all() else recording.select(informative)
    sketch = fit_slots(replace(slots, interferer_pilots=None), core.SKETCH_PATHS)
    # The second fit cancels listed interferers, which may have hidden the user.
    if previous and not (sketch.result.slots_with_user or fit_slots(slots, 1).result.slots_with_user):
        return previous
    cell = build(slots)
    flags = symptoms.of_fit(sketch, slots) & _WARNINGS
    if symptoms.shares_sequence(slots):
        flags |= CellFlag.PILOT_COLLISION
    return replace(cell, flags=flags if np.any(cell.paths.powers) else flags | CellFlag.NO_PATHS)
