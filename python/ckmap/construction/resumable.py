"""Build the cells of recordings on disk: a few in memory at a time, each kept as soon as it is finished."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ckmap.construction.plan import BuildPlan
from ckmap.construction.scheduling import Workers, finished_future, in_order, with_progress
from ckmap.construction.task import CellTask, build_cell
from ckmap.io.checkpoint import KEY_BYTES, Checkpoint, cell_bytes
from ckmap.io.streaming_input import RecordingFiles, ScratchError
from ckmap.kernels.loader import instruction_set
from ckmap.model import Cell, InputError, MapData
from ckmap.model.grid import CellIndex
from ckmap.version import __version__

Outcome = Cell | str  # a cell, or why there is none


class _Ticket(NamedTuple):
    number: int
    cell_index: CellIndex
    task: CellTask | None = None  # None if the outcome was known without building
    key: bytes = b""


@dataclass(frozen=True)
class BuildReport:
    """The cells that could be built, how many came from the checkpoint, and why the others failed."""

    channel_map: MapData
    num_resumed: int
    failures: dict[CellIndex, str]


class ResumableBuild:
    """One pass over the cells. It gives the map of `build_map`, less the cells that fail.

    Args:
        plan: for `files`, and already `learned`.
        max_slots: a cell with more slots uses only this many, evenly spread.
        cell_errors: what the executor raises when it blames one task. Its other errors end the build.
    """

    def __init__(
        self,
        files: RecordingFiles,
        plan: BuildPlan,
        checkpoint: Checkpoint,
        max_slots: int | None = None,
        cell_errors: tuple[type[Exception], ...] = (),
    ) -> None:
        self._files, self._plan, self._checkpoint = files, plan, checkpoint
        self._max_slots, self._cell_errors = max_slots, cell_errors
        self._cells = plan.cells()
        self._num_resumed = 0
        self._failures: dict[CellIndex, str] = {}

    def run(self, workers: Workers, progress: bool) -> BuildReport:
        """Build every cell that the checkpoint lacks."""
        with closing(workers.as_completed(self._submissions(workers))) as completed:
            counted = with_progress(completed, len(self._cells), "cell", progress)
            results = in_order(
                (ticket.number, self._collect(ticket, future, workers)) for ticket, future in counted
            )
            channel_map = self._plan.assemble(result for result in results if result is not None)
        return BuildReport(channel_map, self._num_resumed, dict(sorted(self._failures.items())))

    def _submissions(self, workers: Workers) -> Iterator[tuple[_Ticket, Future[Outcome]]]:
        for number, (index, visits) in enumerate(self._cells):
            try:
                if (task := self._plan.task(index, visits, self._max_slots)) is None:
                    raise InputError(f"no slot is left. {self._files.notes.latest}")
            except ScratchError:
                raise
            except InputError as error:
                yield _Ticket(number, index), finished_future(str(error))
                continue
            key = _key_of(task)
            if (kept := self._checkpoint.get(key, task.recording.array)) is not None:
                self._num_resumed += 1
                yield _Ticket(number, index), finished_future(kept)
            else:
                yield _Ticket(number, index, task, key), workers.submit(_try_cell, task)

    def _collect(
        self, ticket: _Ticket, future: Future[Outcome], workers: Workers
    ) -> tuple[CellIndex, Cell] | None:
        try:
            outcome = future.result()
        except self._cell_errors:
            # A cell that crashes workers brings the blame on those queued with it. Try each on its own.
            try:
                outcome = workers.submit(_try_cell, ticket.task).result()
            except self._cell_errors as error:
                outcome = _describe(error)
        if isinstance(outcome, str):
            self._failures[ticket.cell_index] = outcome
            return None
        if ticket.task is not None:
            self._checkpoint.put(ticket.key, outcome)
        return ticket.cell_index, outcome


def _try_cell(task: CellTask) -> Outcome:
    """Return a builder's failure as a value, which tells it apart from a failure of the executor."""
    try:
        return build_cell(task)
    except Exception as error:
        return _describe(error)


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _key_of(task: CellTask) -> bytes:
    """Digest everything that the cell depends on: the samples themselves, since file dates can lie."""
    recording = task.recording
    context = (__version__, instruction_set(), task.index, task.settings, recording.array)
    digest = hashlib.sha256(repr((context, recording.subcarrier_spacing)).encode())
    for name in ("received", "pilots", "positions", "interferer_pilots", "subcarriers", "symbol_times"):
        if (values := getattr(recording, name)) is not None:
            digest.update(f"{name} {values.dtype} {values.shape}".encode())
            digest.update(np.ascontiguousarray(values).data)
    if task.ports is not None:
        digest.update(task.ports.tobytes())
    if task.previous is not None:
        digest.update(cell_bytes(task.previous))
    return digest.digest()[:KEY_BYTES]
