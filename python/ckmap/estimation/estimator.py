"""The channel estimator: checks a call, finds each port's cells and hands the slots to the kernel."""

import warnings
from collections import OrderedDict
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.estimation import arguments
from ckmap.estimation.batch import Batch, estimate_batch
from ckmap.estimation.cell_cache import Carrier, CellCache
from ckmap.estimation.places import Places
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import CkmapWarning, Estimates, GridEstimates, InputError, MapData, SlotFlag, checks, limits
from ckmap.model.checks import IntArray
from ckmap.model.resource_grid import as_symbol_times, consecutive_symbol_times

METHODS = ("auto", "mmse-irc")
COVARIANCE_RULES = ("subspace", "delay-taps")

_MAX_THREADS = 1024
_KEPT_ALLOCATIONS = 64
_NOW = np.zeros(1)

_ALIASES_WARNING = "the delay ambiguity of the pilot comb touches the map's paths: use a denser comb"
_TIMING_WARNING = (
    "some slots look unsynchronized (see flags): "
    "estimate with synchronize=True (--synchronize) and method 'auto'"
)


class ChannelEstimator:
    """Estimates channels from received pilots with a map. It needs no interferer pilots and no noise level.

    It can be pickled, shared between threads and used after a fork, and it follows `ChannelMap.update`.

    Args:
        channel_map: from `build_map` or `load_map`.
        method: "auto" nulls interference block by block, adds a diffuse part to the map's paths, and falls
            back on other cells or on no map. "mmse-irc" is the paper's estimator, which stays in the span
            of the cell's paths.
        threads: how many work on a call. They share out its slots or, if those are fewer, the work on
            each large slot. The result is the same for any number.
        synchronize: search each slot's timing offset, up to 1 microsecond either way ("auto" only).
            The estimate includes the offset, as the equaliser needs it.
        output_subcarriers: indices on which `estimate` gives the channel. Default: those of the pilots.
        pilot_subcarriers: indices of its pilots. Default: those that the map was learned from.
        covariance_rule: where "mmse-irc" samples the interference: outside the user's delay "subspace", or on
            the paper's quiet "delay-taps".
    """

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
        self,
        received: ArrayLike,
        pilots: ArrayLike,
        positions: ArrayLike | None = None,
        *,
        position_error: ArrayLike = 0.0,
        interferer_pilots: ArrayLike | None = None,
        return_covariance: bool = False,
        out: NDArray[Any] | None = None,
    ) -> Estimates:
        """Estimate a batch of one-symbol slots, each of one user in any cell.

        The model is received = pilots * channel + interference + noise.

        Args:
            received: [slot, subcarrier, antenna], or one slot as [subcarrier, antenna].
            pilots: [slot, subcarrier], or [subcarrier] when every slot has the same. They may have any
                modulus, and with "auto" also be zero.
            positions: [slot, 2 or 3] metres, or one position for all slots. None or NaN where unknown.
            position_error: metres, one standard deviation on each axis, for all slots or as [slot]. With
                "auto", cells are weighed by their evidence and by how far they are from the position.
            interferer_pilots: [slot, interferer, subcarrier] or [interferer, subcarrier] of transmitters to
                cancel, whether or not they are active ("auto" only).
            return_covariance: also return each slot's covariance of interference plus noise.
            out: [slot, output subcarrier, antenna] to write the channels into, in C order and the result's
                precision. It saves the system the work of providing fresh memory for each call.

        Returns:
            Estimates in the precision of `received`, always with a slot axis.

        Raises:
            UnmappedPositionError: with "mmse-irc", for a position in no cell of the map.
        """
        self._follow_map()
        count = len(self._pilots)
        signal = arguments.as_received(received, count, self._map.array.num_antennas)
        slots = len(signal)
        own = arguments.per_slot(pilots, "pilots", slots, subcarrier=count)
        listed = arguments.as_interferer_pilots(interferer_pilots, slots, subcarrier=count)
        if listed is not None and self._method != "auto":
            raise InputError(f"interferer_pilots: expected method 'auto', got {self._method!r}")
        fixes = arguments.as_fixes(positions, position_error, slots)
        if self._method != "auto" and fixes[:, 2].any():
            raise InputError(f"position_error: expected 0 or method 'auto', got method {self._method!r}")
        batch = Batch(
            signal[:, None],
            own[:, None, None],
            None if listed is None else listed[:, :, None],
            fixes[:, None],
            _NOW,
            _NOW,
            out,
        )
        found = self._estimate(batch, self._carrier, as_grid=False, with_covariance=return_covariance)
        return Estimates(
            found.channels[:, 0, 0] if out is None else out,
            found.error_variance[:, 0, 0],
            found.flags[:, 0],
            found.timing_offsets[:, 0].copy() if self._synchronize else None,
            found.interference_covariance,
            found.positions[:, 0],
            found.position_errors[:, 0],
        )

    def estimate_grid(
        self,
        received: ArrayLike,
        pilots: ArrayLike,
        positions: ArrayLike | None = None,
        *,
        subcarriers: ArrayLike | None = None,
        symbol_times: ArrayLike | None = None,
        output_times: ArrayLike | None = None,
        position_error: ArrayLike = 0.0,
        interferer_pilots: ArrayLike | None = None,
        return_covariance: bool = False,
        out: NDArray[Any] | None = None,
    ) -> GridEstimates:
        """Estimate all ports of a batch of resource grids, whatever their pilots' pattern ("auto" only).

        The model is received = sum over ports of pilots * channel + interference + noise. An element on which
        no port has a pilot may hold data, and is ignored. Each port's Doppler spectrum is learned
        from the slot.

        Args:
            received: [slot, symbol, subcarrier, antenna], after the FFT.
            pilots: [slot, port, symbol, subcarrier], zero where a port sends none. Without the slot axis,
                every slot has the same.
            positions: [slot, port, 2 or 3] metres, or the same for all slots. None or NaN where unknown.
            subcarriers: [subcarrier] indices of the grid, by default 0 to N - 1. All are estimated.
            symbol_times: [symbol] seconds, by default consecutive symbols with the normal cyclic prefix.
            output_times: [time] seconds to estimate at, by default `symbol_times`. Later ones are
                predictions.
            position_error: metres, one standard deviation on each axis, for all ports or as [slot, port].
            interferer_pilots: [slot, interferer, symbol, subcarrier] of transmitters to cancel.
            return_covariance: also return the covariance of interference plus noise, for the band and for
                each resource block.
            out: [slot, port, time, subcarrier, antenna] to write the channels into, as for `estimate`.
        """
        if self._method != "auto":
            raise InputError(f"method: expected 'auto' for a grid, got {self._method!r}")
        self._follow_map()
        signal = arguments.as_received_grid(received, self._map.array.num_antennas)
        slots, symbols, count, _ = signal.shape
        own = arguments.per_slot(pilots, "pilots", slots, port=None, symbol=symbols, subcarrier=count)
        ports = own.shape[1]
        if not ports:
            raise InputError(f"pilots: expected at least one port, got shape {own.shape}")
        limits.check_limit(ports, limits.MAX_PORTS, "pilots", "ports")
        indices = checks.as_subcarriers(
            np.arange(count) if subcarriers is None else subcarriers, "subcarriers"
        )
        if len(indices) != count:
            raise InputError(f"subcarriers: expected one for each of received's {count}, got {len(indices)}")
        times = consecutive_symbol_times(symbols, self._map.subcarrier_spacing)
        if symbol_times is not None:
            times = as_symbol_times(symbol_times, symbols)
        batch = Batch(
            signal,
            own,
            arguments.as_interferer_pilots(interferer_pilots, slots, symbol=symbols, subcarrier=count),
            arguments.as_fixes(positions, position_error, slots, port=ports),
            times,
            times if output_times is None else arguments.as_times(output_times, "output_times"),
            out,
        )
        return self._estimate(
            batch, self._allocation(indices), as_grid=True, with_covariance=return_covariance
        )

    def __getstate__(self) -> dict[str, Any]:
        compiled = ("_carrier", "_allocations", "_cells")
        return {name: value for name, value in vars(self).items() if name not in compiled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_kernels()

    def _start_kernels(self) -> None:
        self._carrier = self._new_carrier(self._pilots, self._outputs)
        self._allocations: OrderedDict[bytes, Carrier] = OrderedDict()
        self._cells = CellCache(self._map, synchronize=self._synchronize)

    def _follow_map(self) -> None:
        if self._cells.revision != self._map.revision:
            self._start_kernels()

    def _new_carrier(self, pilots: IntArray, outputs: IntArray) -> Carrier:
        options = self._method == "auto", self._rule == "delay-taps", self._synchronize
        array, spacing = array_counts(self._map.array), self._map.subcarrier_spacing
        radio = None
        if (calibration := self._map.calibration) is not None:
            used, mixing = np.union1d(pilots, outputs), calibration.mixing
            radio = core.Calibration(
                used, calibration.response(used, spacing), () if mixing is None else mixing
            )
        kernel = core.Estimator(array, spacing, pilots, outputs, *options, calibration=radio)
        return Carrier(kernel, pilots, outputs)

    def _allocation(self, subcarriers: IntArray) -> Carrier:
        # Paths do not depend on where a band lies, so allocations of one shape share their prepared cells.
        # A radio's response does.
        relative = subcarriers - subcarriers.min() if self._map.calibration is None else subcarriers
        if (carrier := self._allocations.get(key := relative.tobytes())) is None:
            carrier = self._allocations[key] = self._new_carrier(relative, relative)
            with suppress(KeyError):
                while len(self._allocations) > _KEPT_ALLOCATIONS:
                    self._allocations.popitem(last=False)
        return carrier

    def _estimate(
        self, batch: Batch, carrier: Carrier, *, as_grid: bool, with_covariance: bool
    ) -> GridEstimates:
        cells = self._cells
        places = Places(self._map, cells, required=self._method != "auto")
        try:
            found = estimate_batch(
                batch, carrier, places, self._threads, as_grid=as_grid, with_covariance=with_covariance
            )
        except InputError:
            raise
        except ValueError as error:
            _name_the_bad_value(batch, as_grid=as_grid)
            raise InputError(str(error)) from None
        if cells.found_aliases:
            cells.found_aliases = False
            warnings.warn(_ALIASES_WARNING, CkmapWarning, stacklevel=3)
        if np.count_nonzero(found.flags) and _timing_explains_most(found):
            warnings.warn(_TIMING_WARNING, CkmapWarning, stacklevel=3)
        return found


def _timing_explains_most(found: GridEstimates) -> bool:
    """An outdated map fits the odd slot once shifted, which is no reason for a warning."""
    shifted = np.count_nonzero(found.flags & SlotFlag.UNSYNCHRONIZED.value)
    return bool(2 * shifted > np.count_nonzero(found.flags & SlotFlag.MAP_MISMATCH.value))


def _name_the_bad_value(batch: Batch, *, as_grid: bool) -> None:
    """The kernel knows that a value is bad; these checks know where."""
    read = np.asarray(batch.pilots.any(axis=1))
    signals = {"pilots": batch.pilots, "received": np.where(read[..., None], batch.received, 0)}
    if not as_grid:
        signals = {"pilots": batch.pilots[:, 0, 0], "received": signals["received"][:, 0]}
    for name, signal in signals.items():
        checks.check_finite(signal, name)
