"""Build or update a map from a recording in memory."""

from concurrent.futures import Executor
from contextlib import closing
from typing import Any

from ckmap.construction.diagnostics import warn_about_flags
from ckmap.construction.plan import BuildPlan
from ckmap.construction.scheduling import Workers, in_order, with_progress
from ckmap.construction.task import build_cell
from ckmap.model import InputError, MapData, Recording, checks, plausibility
from ckmap.model.map_data import Map, refreshed


def update_map(
    channel_map: Map,
    recording: Recording,
    *,
    threads: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Map:
    """Return a copy of the map in which the cells that `recording` visits are refreshed or added.

    The default method adds the slots to those that a cell remembers. Message passing starts from the old
    paths, and "omp" learns them anew. The options are those of `build_map` without `prior`; `method`,
    `num_paths` and `synchronize` default to the map's own.
    """
    checks.check_type(channel_map, "channel_map", MapData)
    checks.check_type(recording, "recording", Recording)
    if "prior" in options:
        raise InputError("prior: expected none in an update, which starts from the map's own paths")
    plan = BuildPlan.for_update(recording, channel_map, **options)
    rebuilt = build_cells(recording, plan, threads, executor, progress)
    warn_about_flags(rebuilt, stacklevel=3)  # the caller of ChannelMap.update
    return refreshed(channel_map, rebuilt)


def build_cells(
    recording: Recording, plan: BuildPlan, threads: int, executor: Executor | None, progress: bool
) -> MapData:
    """Build every cell that `recording` visits."""
    plausibility.warn_if_degrees(recording.positions)
    plausibility.warn_if_kilohertz(recording.subcarrier_spacing)
    plausibility.warn_if_real(recording.received)
    with Workers(threads, executor) as workers:
        plan = plan.learned(threads)
        cells = plan.cells()
        submissions = (
            ((number, index), workers.submit(build_cell, plan.task(index, visits)))
            for number, (index, visits) in enumerate(cells)
        )
        with closing(workers.as_completed(submissions)) as completed:
            counted = with_progress(completed, len(cells), "cell", progress)
            return plan.assemble(
                in_order((number, (index, cell.result())) for (number, index), cell in counted)
            )
