"""Build or update a map from a recording in memory."""

from concurrent.futures import Executor
from contextlib import closing
from typing import Any

from ckmap.construction.diagnostics import warn_about_flags
from ckmap.construction.grouping import SlotsByCell
from ckmap.construction.plan import BuildPlan
from ckmap.construction.scheduling import Workers, in_order, with_progress
from ckmap.construction.settings import BuildSettings
from ckmap.construction.task import build_cell
from ckmap.model import ChannelMap, InputError, Recording, checks


def build_map(
    recording: Recording,
    cell_size: float = 2.0,
    num_paths: int = 60,
    method: str = "auto",
    threads: int = 1,
    synchronize: bool = False,
    executor: Executor | None = None,
    *,
    iterations: int = 40,
    interferer_paths: int = 15,
    start: str = "greedy",
    prior: ChannelMap | None = None,
    seed: int = 0,
    progress: bool = False,
) -> ChannelMap:
    """Learn the paths of every cell that `recording` visits.

    The same input and seed give the same map, whatever the threads, the executor or the order of the cells.

    Args:
        recording: the received pilots.
        cell_size: metres along each side of a cell.
        num_paths: upper limit on the paths of a cell, the paper's L.
        method: "auto", the paper's "message-passing", the same without interferers ("ici-unaware"), or "omp".
        threads: how many cells are built at once. With an executor, a lower bound on its assumed size.
        synchronize: estimate and remove a timing offset for each slot. Only "auto" can.
        executor: any `concurrent.futures.Executor` to send the cells to, such as Dask's
            `client.get_executor()`. It holds two cells per worker at most, and is left running.
        iterations: rounds of message passing, in the paper's methods.
        interferer_paths: paths of each interferer in "message-passing".
        start: "greedy", or the paper's "random" start of message passing.
        prior: a map of the same grid and array whose paths serve as informative priors. Not for "omp".
        seed: of the random start. Each cell draws from its own stream.
        progress: show a bar on standard error.

    Warns:
        CkmapWarning: once for each kind of `CellFlag` that some cell has.
    """
    checks.check_type(recording, "recording", Recording)
    settings = BuildSettings(num_paths, method, synchronize, iterations, interferer_paths, start, seed)
    if prior is not None:
        checks.check_type(prior, "prior", ChannelMap)
        if not settings.uses_previous_paths:
            raise InputError(f"prior: expected None, since method {method!r} cannot use one, got {prior!r}")
    plan = BuildPlan(recording, cell_size, settings, prior)
    channel_map = _build_cells(recording, plan, threads, executor, progress)
    warn_about_flags(channel_map, stacklevel=2)
    return channel_map


def update_map(
    channel_map: ChannelMap,
    recording: Recording,
    *,
    threads: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> ChannelMap:
    """Return a copy of the map in which the cells that `recording` visits are refreshed or added.

    They start from their old paths, except with "omp", which learns them anew. The options are those of
    `build_map` without `prior`; `method` and `num_paths` default to the map's own.
    """
    checks.check_type(channel_map, "channel_map", ChannelMap)
    checks.check_type(recording, "recording", Recording)
    if "prior" in options:
        raise InputError("prior: expected none in an update, which starts from the map's own paths")
    plan = BuildPlan.for_update(recording, channel_map, **options)
    refreshed = _build_cells(recording, plan, threads, executor, progress)
    warn_about_flags(refreshed, stacklevel=3)  # the caller of ChannelMap.update
    return channel_map.merged(refreshed)


def _build_cells(
    recording: Recording, plan: BuildPlan, threads: int, executor: Executor | None, progress: bool
) -> ChannelMap:
    cells = SlotsByCell(recording.positions, plan.cell_size)
    with Workers(threads, executor) as workers:
        submissions = (
            ((number, index), workers.submit(build_cell, plan.task(index, recording.select(slots))))
            for number, (index, slots) in enumerate(cells)
        )
        with closing(workers.as_completed(submissions)) as completed:
            counted = with_progress(completed, len(cells), "cell", progress)
            return plan.assemble(
                in_order((number, (index, cell.result())) for (number, index), cell in counted)
            )
