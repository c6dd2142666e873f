"""One cell's work, as a value that can be sent to another thread, process or machine."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ckmap.construction.settings import BuildSettings
from ckmap.model import Cell, Recording
from ckmap.model.grid import CellIndex

CellBuilder = Callable[[Recording, BuildSettings, "np.random.Generator", Cell | None], Cell]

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
    """

    index: CellIndex
    recording: Recording
    settings: BuildSettings
    previous: Cell | None


def build_cell(task: CellTask) -> Cell:
    """Run the task's method. The result does not depend on where this runs, or on what ran before."""
    # Both coordinates are given as fixed-width words, so that no two cells share a stream.
    words = np.array(task.index, "<i8").view("<u4").tolist()
    rng = np.random.default_rng(np.random.SeedSequence(task.settings.seed, spawn_key=words))
    return builder_of(task.settings.method)(_in_c_order(task.recording), task.settings, rng, task.previous)


def builder_of(method: str) -> CellBuilder:
    """Return the function that builds one cell with `method`."""
    module, name = _BUILDERS[method]
    builder: CellBuilder = getattr(importlib.import_module(f"ckmap.construction.{module}"), name)
    return builder


def _in_c_order(recording: Recording) -> Recording:
    """Rounding can depend on the memory layout, and a trip to another process can change the layout."""
    listed = recording.interferer_pilots
    return replace(
        recording,
        received=np.ascontiguousarray(recording.received),
        pilots=np.ascontiguousarray(recording.pilots),
        interferer_pilots=None if listed is None else np.ascontiguousarray(listed),
    )
