"""The public map, and the functions that return one. They join its data to files and builders."""

from __future__ import annotations

import os
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ckmap.construction.build import build_cells, update_map
from ckmap.construction.diagnostics import warn_about_flags
from ckmap.construction.plan import BuildPlan
from ckmap.construction.settings import BuildSettings
from ckmap.construction.units import in_single_precision
from ckmap.io.map_file import read_map, save_map
from ckmap.kernels.likeness import most_alike
from ckmap.kernels.signatures import Signatures
from ckmap.model import Calibration, InputError, MapData, Recording, checks
from ckmap.model.checks import ComplexArray, IntArray
from ckmap.model.outlook import Outlook, outlook_at

_CELLS_TRIED = 8  # by `accuracy_db`, for a slot without a position


class ChannelMap(MapData):
    """The paths and quality figures of each cell. A position's cell is floor(position / cell_size).

    Get one from `build_map`, `load_map` or `from_cells`. It can be pickled, shared between threads and
    used after a fork.

    Attributes:
        cell_size: metres along each side of a cell.
        array: the receiving panel.
        subcarrier_spacing: hertz.
        subcarriers: [subcarrier] indices of the pilots that the map was learned from.
        method: the name of the builder.
        num_paths: the builder's upper limit on the paths of a cell.
        synchronized: whether its slots had timing offsets of their own, which the builder removed.
        calibration: the radio's `Calibration`, to which the paths refer, or None for an ideal array.
        self_calibrating: whether an update looks for new phases of the radio.
        revision: how often `update` has changed this object, so that caches can tell.
    """

    def update(self, recording: Recording, **build_options: Any) -> ChannelMap:
        """Add the slots of `recording` to the cells that it visits, in place.

        With the default method a cell remembers what its earlier slots proved. If enough new slots
        contradict that, it starts afresh and is flagged `CellFlag.CHANGED`. Slots without a position join
        the clusters that they resemble, or form new ones. If the radio was restarted with new phases, the
        known cells serve to learn them, with a warning.

        Other cells stay as they are, and so does the whole map if the update fails. The options are those
        of `build_map`. Returns this map.
        """
        updated = update_map(self, recording, **build_options)
        vars(self).update(vars(updated), revision=self.revision + 1)
        return self

    def outlook(self, position: ArrayLike, position_error: float = 0.0) -> Outlook:
        """Return the expected power, delay spread, spatial covariance and best beams at one position.

        `position_error` is one standard deviation on each axis. Both are in metres.

        Raises:
            UnmappedPositionError: no cell with a place is near the position.
        """
        radio = None
        if (calibration := self.calibration) is not None:
            radio = calibration.response(self.subcarriers, self.subcarrier_spacing), calibration.mixing
        return outlook_at(self._table, self.cell_size, self.array, position, position_error, radio)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the map as one HDF5 file. An existing file is replaced only once the new one is complete."""
        save_map(path, self)

    def _likely_rows(self, channels: ComplexArray, subcarriers: IntArray) -> IntArray:
        signatures = Signatures(self.array, self.subcarrier_spacing, subcarriers, self.synchronized)
        received = in_single_precision(channels)[0][:, np.newaxis]
        slots = signatures.of_slots(received, np.ones((len(channels), 1, 1, len(subcarriers)), np.complex64))
        return most_alike(slots[:, 0], self._table, signatures, np.ones(len(self), bool), _CELLS_TRIED)[0]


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
    calibration: Calibration | Literal["auto"] | None = "auto",
) -> ChannelMap:
    """Learn the paths of every cell that `recording` visits.

    Slots without a position are grouped into clusters of like ones, each of which is a cell without a place.
    The same input and seed give the same map, whatever the threads, the executor or the order of the cells.

    Args:
        recording: the received pilots. Only "auto" takes resource grids.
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
        seed: of the clustering and the random start. Each cell draws from its own stream.
        progress: show a bar on standard error.
        calibration: "auto" learns the receive chains' responses and order from the recording, unless the
            evidence says that the array is ideal; the paper's methods learn none. None takes the array as
            ideal. With None or your own `Calibration`, updates leave it as it is.

    Warns:
        CkmapWarning: once for each kind of `CellFlag` that some cell has.
    """
    checks.check_type(recording, "recording", Recording)
    settings = BuildSettings(num_paths, method, synchronize, iterations, interferer_paths, start, seed)
    if prior is not None:
        checks.check_type(prior, "prior", ChannelMap)
        if not settings.uses_previous_paths:
            raise InputError(f"prior: expected None, since method {method!r} cannot use one, got {prior!r}")
    plan = BuildPlan(recording, cell_size, settings, prior, calibration=calibration)
    channel_map = _public(build_cells(recording, plan, threads, executor, progress))
    warn_about_flags(channel_map, stacklevel=2)
    return channel_map


def load_map(path: str | os.PathLike[str]) -> ChannelMap:
    """Open a map file. The map stays valid when the file is replaced or deleted.

    The paths of a file above 128 MiB are read, and checked for damage, when they are looked up.

    Raises:
        FileFormatError: the file is damaged, is not a map, or comes from a newer ckmap.
    """
    return _public(read_map(path))


def _public(data: MapData) -> ChannelMap:
    channel_map = ChannelMap.__new__(ChannelMap)
    vars(channel_map).update(vars(data))
    return channel_map
