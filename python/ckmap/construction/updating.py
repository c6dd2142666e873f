"""Join what a cell knew with what new slots showed."""

from dataclasses import replace

import numpy as np

from ckmap.construction.fitting import Fit
from ckmap.kernels.loader import core
from ckmap.model import Cell, CellFlag, Recording
from ckmap.model.memory import CellMemory

# For a cell without a memory. The builders' error is about this many noise variances for each path, and a
# cell that does not state its error is taken to be as good as the paper's.
_ERROR_PER_PATH = 6
_ASSUMED_ACCURACY_DB = -30


def with_memory(cell: Cell, recording: Recording) -> Cell | None:
    """Return the cell with a memory, or None if it knows nothing.

    A cell of format version 1, or one made by hand, gets that of independent gains at its paths' powers.
    """
    paths = cell.paths
    if not paths.powers.any():
        return None
    if cell.memory is not None and cell.memory.triangle(paths) is not None:
        return cell
    accuracy_db = _ASSUMED_ACCURACY_DB if cell.expected_accuracy_db is None else cell.expected_accuracy_db
    error = max(10 ** (min(accuracy_db, 0) / 10), float(np.finfo(np.float32).eps))
    energy = _ERROR_PER_PATH * len(paths) / (error * paths.array.columns * paths.array.rows)
    shares = np.tile(paths.powers / paths.powers.sum(), paths.array.polarizations)
    triangle = np.diag(np.sqrt(energy * shares / paths.array.polarizations)).astype(np.complex64)
    width = int(np.ptp(recording.subcarriers)) + 1
    centre = int(recording.subcarriers.min()) + width // 2
    count = np.clip(cell.num_slots, 1, core.LONGEST_MEMORY) * paths.array.polarizations
    return replace(cell, memory=CellMemory.of_triangle(triangle, count, float(width), centre))


def combined(old: Cell, new: Cell, fit: Fit) -> Cell:
    """Return the updated cell, where `new` is the fit of new slots and the memory of `old`."""
    assert old.memory is not None
    if fit.result.changed:
        doubts = old.memory.doubts + fit.result.slots_with_user
        if doubts < core.WITNESSES:
            return replace(old, memory=replace(old.memory, doubts=doubts), flags=old.flags | CellFlag.CHANGED)
        return replace(new, flags=new.flags | CellFlag.CHANGED)

    num_slots = old.num_slots + new.num_slots
    share = new.num_slots / (new.num_slots + min(old.num_slots, core.LONGEST_MEMORY))
    power = share * new.paths.powers.sum() + (1 - share) * old.paths.powers.sum()
    paths = replace(new.paths, powers=power * np.array(fit.result.shares))
    activity = new.interferer_activity
    if len(activity) == len(old.interferer_activity):
        activity = share * activity + (1 - share) * old.interferer_activity
    # Only the new slots can be left out to measure the error. The old figure fades as they take over.
    accuracy_db = 10 * np.log10(fit.result.expected_error)
    if old.expected_accuracy_db is not None:
        accuracy_db += (1 - fit.result.novelty) * (old.expected_accuracy_db - accuracy_db)
    still_news = not old.memory.doubts and num_slots < core.LONGEST_MEMORY
    return replace(
        new,
        paths=paths,
        num_slots=num_slots,
        noise_variance=share * new.noise_variance + (1 - share) * old.noise_variance,
        interferer_activity=activity,
        expected_accuracy_db=accuracy_db,
        diffuse_power=10 ** (min(accuracy_db, 0) / 10) * power,
        flags=new.flags | (old.flags & CellFlag.CHANGED if still_news else 0),
    )
