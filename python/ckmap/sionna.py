"""ckmap as Sionna's channel estimator. `pip install 'ckmap[sionna]'` brings Sionna.

Each stream of each transmitter is a port. Sionna numbers a panel's antennas as ckmap does.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ckmap.estimation import ChannelEstimator
from ckmap.model import AntennaArray, GridEstimates, InputError, MapData, Recording, checks
from ckmap.model.checks import ComplexArray, FloatArray, IntArray

__all__ = ["MapEstimator", "record"]


def record(resource_grid: Any, y: ArrayLike, positions: ArrayLike | None, array: AntennaArray) -> Recording:
    """Return Sionna's received grids as a recording for `ckmap.build_map`.

    Args:
        resource_grid: the `ResourceGrid` that they were sent on, such as `PUSCHTransmitter.resource_grid`.
        y: [batch, 1, antenna, symbol, fft_size].
        positions: [batch, transmitter, 2 or 3] metres, without the batch axis for users who stay in place.
            None or NaN where unknown.
        array: the base station's panel.
    """
    checks.check_type(array, "array", AntennaArray)
    grid = _read(resource_grid, y, positions, array)
    return Recording.from_grid(
        grid.received,
        grid.pilots,
        grid.positions,
        array=array,
        subcarrier_spacing=float(resource_grid.subcarrier_spacing),
        subcarriers=grid.subcarriers,
        symbol_times=grid.pilot_times,
    )


class MapEstimator:
    """Is called as Sionna's channel estimators are, so `PUSCHReceiver` takes it as its `channel_estimator`.

    Args:
        channel_map: from `ckmap.build_map` or `ckmap.load_map`.
        resource_grid: as for `record`.
        positions: as for `record`; None if unknown.
        threads: as for `ckmap.ChannelEstimator`.

    Attributes:
        resource_grid, positions: read on every call. Set them for another slot number, or when users move.
    """

    def __init__(
        self,
        channel_map: MapData,
        resource_grid: Any,
        positions: ArrayLike | None = None,
        *,
        threads: int = 1,
    ) -> None:
        self._estimator, self._map = ChannelEstimator(channel_map, threads=threads), channel_map
        self.resource_grid, self.positions = resource_grid, positions

    def __call__(self, y: Any, no: object = None) -> tuple[Any, Any]:
        """Return `h_hat` and `err_var`, both [batch, 1, antenna, transmitter, stream, symbol, subcarrier].

        They are tensors of the precision and device of `y`, without guards, DC or a gradient.
        The noise variance `no` is not needed.
        """
        if not hasattr(y, "new_tensor"):
            raise InputError(f"y: expected a torch tensor, got {type(y).__name__}")
        result = self.estimate(y)
        slots, _, symbols, subcarriers, antennas = result.channels.shape
        streams = (self.resource_grid.num_tx, self.resource_grid.num_streams_per_tx, symbols)
        channels = np.moveaxis(result.channels, -1, 1).reshape(slots, 1, antennas, *streams, subcarriers)
        h_hat = y.new_tensor(channels)
        return h_hat, y.real.new_tensor(result.error_variance.reshape(slots, 1, 1, *streams, 1)).expand(
            h_hat.shape
        )

    def estimate(self, y: ArrayLike, *, return_covariance: bool = False) -> GridEstimates:
        """Return what `ChannelEstimator.estimate_grid` does, with its flags and figures for each port."""
        grid = _read(self.resource_grid, y, self.positions, self._map.array)
        if not np.isclose(
            spacing := float(self.resource_grid.subcarrier_spacing), self._map.subcarrier_spacing
        ):
            raise InputError(
                f"resource_grid: expected the map's subcarrier spacing, {self._map.subcarrier_spacing:g} Hz, "
                f"got {spacing:g}"
            )
        return self._estimator.estimate_grid(
            grid.received,
            grid.pilots,
            grid.positions,
            subcarriers=grid.subcarriers,
            symbol_times=grid.pilot_times,
            output_times=grid.times,
            return_covariance=return_covariance,
        )


class _Grid(NamedTuple):
    """The symbols that hold pilots, in ckmap's axes."""

    received: ComplexArray
    pilots: ComplexArray
    positions: FloatArray | None
    subcarriers: IntArray
    pilot_times: FloatArray
    times: FloatArray  # of all symbols


def _read(resource_grid: Any, y: Any, positions: ArrayLike | None, array: AntennaArray) -> _Grid:
    if not hasattr(resource_grid, "effective_subcarrier_ind"):
        raise InputError(f"resource_grid: expected Sionna's ResourceGrid, got {type(resource_grid).__name__}")
    signal = _on_host(y, "y")
    expected = (1, array.num_antennas, resource_grid.num_ofdm_symbols, resource_grid.fft_size)
    if signal.shape[1:] != expected:
        raise InputError(
            f"y: expected shape [batch, receiver, antenna, symbol, fft_size] = (any, {str(expected)[1:]} for "
            f"the resource grid and one base station with an array of {array}, got {signal.shape}"
        )
    mask = _on_host(resource_grid.pilot_pattern.mask.float(), "resource_grid") > 0
    pilots = np.zeros(mask.shape, np.complex64)
    pilots[mask] = _on_host(resource_grid.pilot_pattern.pilots, "resource_grid").ravel()
    symbols = np.flatnonzero(pilots.any(axis=(0, 1, 3)))
    if not len(symbols):
        raise InputError("resource_grid: expected a pilot pattern with pilots, got none")
    used = np.asarray(resource_grid.effective_subcarrier_ind, np.int64)
    times = np.arange(mask.shape[2], dtype=np.float64) * float(resource_grid.ofdm_symbol_duration)
    return _Grid(
        signal[:, 0, :, symbols[:, None], used].transpose(2, 0, 1, 3),
        pilots.reshape(-1, *mask.shape[2:])[:, symbols],
        None if positions is None else _port_positions(positions, len(signal), *mask.shape[:2]),
        used - used[0],  # so that resource blocks start after the guard band
        times[symbols],
        times,
    )


def _port_positions(positions: ArrayLike, slots: int, transmitters: int, streams: int) -> FloatArray:
    points = np.atleast_2d(_on_host(positions, "positions"))
    if points.shape[:-1] not in ((transmitters,), (slots, transmitters)) or points.shape[-1] not in (2, 3):
        raise InputError(
            f"positions: expected shape [batch, transmitter, 2 or 3] = ({slots}, {transmitters}, 2), "
            f"or the same without the batch axis, got {points.shape}"
        )
    return np.repeat(np.broadcast_to(points[..., :2], (slots, transmitters, 2)), streams, axis=1)


def _on_host(values: Any, name: str) -> Any:
    return checks.as_array(values.cpu() if hasattr(values, "cpu") else values, name)
