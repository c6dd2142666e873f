"""One cell's work, as a value that can be sent to another thread, process or machine."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ckmap.construction.settings import BuildSettings
from ckmap.model import Cell, Recording
from ckmap.model.grid import CellIndex

CellBuilder = Callable[..., Cell]  # (recording, settings, rng, previous), and for grids the cell's ports

_BUILDERS = {
    "auto": ("robust", "build_robust_cell"),
    "message-passing": ("message_passing", "build_message_passing_cell"),
    "ici-unaware": ("message_passing", "build_message_passing_cell"),
    "omp": ("omp", "build_omp_cell"),
}


@dataclass(frozen=True)
class CellTask:
    """Everything that a cell's result depends on.

    Attributes:
        index: the cell's (ix, iy).
        recording: its slots.
        settings: the method and its options.
        previous: the same cell of a prior map, or of the map being updated.
        ports: of a grid recording, the [slot, port] that lie in the cell.
    """

    index: CellIndex
    recording: Recording
    settings: BuildSettings
    previous: Cell | None
    ports: NDArray[np.bool_] | None = None


def build_cell(task: CellTask) -> Cell:
    """Run the task's method. The result does not depend on where this runs, or on what ran before."""
    # Both coordinates are given as fixed-width words, so that no two cells share a stream.
    words = np.array(task.index, "<i8").view("<u4").tolist()
    rng = np.random.default_rng(np.random.SeedSequence(task.settings.seed, spawn_key=words))
    arguments = _in_c_order(task.recording), task.settings, rng, task.previous
    builder = builder_of(task.settings.method)
    return builder(*arguments) if task.ports is None else builder(*arguments, task.ports)


def builder_of(method: str) -> CellBuilder:
    """Return the function that builds one cell with `method`."""
    module, name = _BUILDERS[method]
    builder: CellBuilder = getattr(importlib.import_module(f"ckmap.construction.{module}"), name)
    return builder


def _in_c_order(recording: Recording) -> Recording:
    """Rounding can depend on the memory layout, and a trip to another process can change the layout."""
    listed = recording.interferer_pilots
    if all(
        each is None or each.flags.c_contiguous for each in (recording.received, recording.pilots, listed)
    ):
        return recording
    return replace(
        recording,
        received=np.ascontiguousarray(recording.received),
        pilots=np.ascontiguousarray(recording.pilots),
        interferer_pilots=None if listed is None else np.ascontiguousarray(listed),
    )
