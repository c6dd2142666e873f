"""The channel estimator: groups slots by cell and hands each group to the kernel."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ckmap.construction.units import Band
from ckmap.estimation.batch import Batch, as_pilots, as_received, cells_of, in_single_precision
from ckmap.estimation.cell_cache import CellCache
from ckmap.estimation.fallback import Fallback
from ckmap.estimation.threads import run_jobs
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import CkmapWarning, Estimates, InputError, MapData, SlotFlag, checks, limits
from ckmap.model.grid import CellIndex

METHODS = ("auto", "mmse-irc")
COVARIANCE_RULES = ("subspace", "delay-taps")

_MAX_THREADS = 1024
_SHARES_PER_THREAD = 16  # so that a thread that is held up does not hold up the call

_ALIASES_WARNING = "the delay ambiguity of the pilot comb touches the map's paths: use a denser comb"
_TIMING_WARNING = "some slots look unsynchronized (see flags): estimate with synchronize=True (--synchronize)"


class ChannelEstimator:
    """Estimates channels from received pilots with a map. It needs no interferer pilots and no noise level.

    It can be pickled, shared between threads and used after a fork, and it follows `ChannelMap.update`.

    Args:
        channel_map: from `build_map` or `load_map`.
        method: "auto" adds a diffuse part to the map's paths, and falls back on neighbouring cells or on
            no map. "mmse-irc" is the paper's estimator, which stays in the span of the cell's paths.
        threads: how many slots are estimated at once.
        synchronize: search each slot's timing offset, up to 1 microsecond either way ("auto" only).
            The estimate includes the offset, as the equaliser needs it.
        output_subcarriers: indices to estimate the channel on. Default: those of the pilots.
        pilot_subcarriers: indices of the pilots. Default: those that the map was learned from.
        covariance_rule: where "mmse-irc" samples the interference: outside the user's delay "subspace", or on
            the paper's quiet "delay-taps".
    """

    _cells: CellCache

    def __init__(
        self,
        channel_map: MapData,
        method: str = "auto",
        threads: int = 1,
        synchronize: bool = False,
        output_subcarriers: ArrayLike | None = None,
        *,
        pilot_subcarriers: ArrayLike | None = None,
        covariance_rule: str = "subspace",
    ) -> None:
        checks.check_type(channel_map, "channel_map", MapData)
        self._map = channel_map
        self._method = checks.one_of(method, "method", METHODS)
        self._threads = checks.positive_int(threads, "threads", _MAX_THREADS)
        self._rule = checks.one_of(covariance_rule, "covariance_rule", COVARIANCE_RULES)
        if synchronize not in (False, True):
            raise InputError(f"synchronize: expected True or False, got {synchronize!r}")
        self._synchronize = bool(synchronize)
        if synchronize and method != "auto":
            raise InputError(f"synchronize=True: expected method 'auto', got {method!r}")
        if covariance_rule != "subspace" and method != "mmse-irc":
            raise InputError(
                f"covariance_rule={covariance_rule!r}: expected method 'mmse-irc', got {method!r}"
            )
        self._pilots = channel_map.subcarriers
        if pilot_subcarriers is not None:
            self._pilots = checks.as_subcarriers(pilot_subcarriers, "pilot_subcarriers")
        self._outputs = self._pilots
        if output_subcarriers is not None:
            self._outputs = checks.as_subcarriers(output_subcarriers, "output_subcarriers")
        self._start_kernels()

    def estimate(
        self, received: ArrayLike, pilots: ArrayLike, positions: ArrayLike, *, return_covariance: bool = False
    ) -> Estimates:
        """Estimate a batch of slots, from any cells.

        Args:
            received: [slot, subcarrier, antenna], or one slot as [subcarrier, antenna].
            pilots: [slot, subcarrier], or [subcarrier] when every slot has the same.
            positions: [slot, 2 or 3] metres, or one position for all slots.
            return_covariance: also return each slot's covariance of interference plus noise.

        Returns:
            Estimates in the precision of `received`, always with a slot axis.

        Raises:
            UnmappedPositionError: with "mmse-irc", for a position in no cell of the map.
        """
        signal = as_received(received, len(self._pilots), self._antennas)
        slots = len(signal)
        if slots > 1:
            limits.check_signal_size(slots, len(self._outputs), self._antennas, "estimates")
        indices = cells_of(positions, slots, self._map.cell_size)
        batch = Batch(
            in_single_precision(signal, "received"),
            in_single_precision(as_pilots(pilots, signal.shape[:2]), "pilots"),
            len(self._outputs),
            timing=self._synchronize,
            covariance=return_covariance,
        )
        if self._cells.revision != self._map.revision:
            self._empty_cache()
        groups: dict[int, list[int]] = {}
        for slot, index in enumerate(indices):
            groups.setdefault(self._map.row_of(index), []).append(slot)
        unmapped = groups.pop(-1, [])
        if unmapped and self._method != "auto":
            self._map.paths_at(checks.as_positions(positions, "positions")[unmapped[0]])  # raises

        try:
            if self._estimate_groups(batch, groups) or unmapped:
                self._follow_up(batch, indices, unmapped)
        except ValueError as error:
            # The kernel knows that a value is bad; these checks know where.
            checks.check_finite(signal, "received")
            checks.as_pilots(pilots, slots, len(self._pilots))
            if isinstance(error, InputError):
                raise
            raise InputError(str(error)) from None
        if self._cells.found_aliases:
            self._cells.found_aliases = False
            warnings.warn(_ALIASES_WARNING, CkmapWarning, stacklevel=2)
        return (
            batch.estimates
            if signal.itemsize == batch.received.itemsize
            else _in_double_precision(batch.estimates)
        )

    def __getstate__(self) -> dict[str, Any]:
        compiled = ("_kernel", "_untimed_kernel", "_cells")
        return {name: value for name, value in vars(self).items() if name not in compiled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_kernels()

    def _start_kernels(self) -> None:
        kernel = partial(
            core.Estimator,
            array_counts(self._map.array),
            self._map.subcarrier_spacing,
            self._pilots,
            self._outputs,
            self._method == "auto",
            self._rule == "delay-taps",
        )
        self._antennas = self._map.array.num_antennas
        self._untimed_kernel = kernel(False)
        self._kernel = kernel(True) if self._synchronize else self._untimed_kernel
        self._empty_cache()

    def _empty_cache(self) -> None:
        self._cells = CellCache(self._kernel, self._map, Band(self._pilots, self._map.subcarrier_spacing))

    def _estimate_groups(self, batch: Batch, groups: dict[int, list[int]]) -> bool:
        """Estimate each row's slots with that cell of the map. Returns whether any slot was flagged."""
        kernel, cells = self._kernel, self._cells
        if self._threads == 1:
            flagged = False
            for row, own in groups.items():
                flagged |= batch.estimate(kernel, cells[row], own)[0]
            return flagged
        size = -(-len(batch.received) // (self._threads * _SHARES_PER_THREAD))
        shares = [(row, own[i : i + size]) for row, own in groups.items() for i in range(0, len(own), size)]
        return any(
            run_jobs(
                lambda share: batch.estimate(kernel, cells[share[0]], share[1])[0], shares, self._threads
            )
        )

    def _follow_up(self, batch: Batch, indices: list[CellIndex], unmapped: list[int]) -> None:
        """Rescue the slots that their cell did not serve, and warn about what an option would mend."""
        if self._method != "auto":
            return
        flags = batch.estimates.flags
        mismatched = np.flatnonzero(flags & SlotFlag.MAP_MISMATCH.value).tolist()
        fallback = Fallback(self._map, self._cells, self._kernel, self._untimed_kernel, self._pilots)
        run_jobs(
            lambda job: fallback.rescue(batch, job[0], indices[job[0]], mapped=job[1]),
            [(slot, False) for slot in unmapped] + [(slot, True) for slot in mismatched],
            self._threads,
        )
        # An outdated map fits the odd slot once shifted; timing offsets explain most mismatches.
        if 2 * np.count_nonzero(flags & SlotFlag.UNSYNCHRONIZED.value) > len(mismatched):
            warnings.warn(_TIMING_WARNING, CkmapWarning, stacklevel=3)


def _in_double_precision(estimates: Estimates) -> Estimates:
    estimates.channels = estimates.channels.astype(np.complex128)
    if estimates.interference_covariance is not None:
        estimates.interference_covariance = estimates.interference_covariance.astype(np.complex128)
    return estimates
