"""What a radio does to the signals between its elements and its samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import checks, limits
from ckmap.model.checks import ComplexArray, FloatArray, IntArray
from ckmap.model.errors import InputError

_WIDEST_RANGE = 1e6  # of the moduli: 120 dB, beyond which single precision loses the weakest chain
_LONGEST_DELAY = 1e-3  # seconds
_UNITARY_WITHIN = 1e-4


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Calibration:
    """The response of the receive chains. With h the paths' channel at the elements, on subcarrier n,

        seen[n, m] = gains[m] exp(-2j pi n spacing delays[m]) ripple[n] (mixing @ h[n])[m]

    `build_map` learns one, or takes yours. Every part may be left out.

    Args:
        gains: [antenna] complex, on subcarrier 0.
        delays: [antenna] seconds.
        ripple: [subcarrier] complex response that all chains share, or [subcarrier, antenna] for each its
            own. It is interpolated between its subcarriers, and constant beyond them.
        subcarriers: [subcarrier] the indices of `ripple`, 0 to N - 1 by default.
        antenna_order: [antenna] the element of the array that each antenna of the signal is wired to.
        eigenbeams: [antenna, element] unitary, in place of `antenna_order` where plane waves do not describe
            the antennas. It turns the array's plane waves into the beams that the site's users are seen in.
        noise_levels: [antenna] each chain's noise power over a typical one's. It only serves to name odd
            chains: the methods measure the noise in each slot.
    """

    gains: ComplexArray
    delays: FloatArray
    ripple: ComplexArray | None
    subcarriers: IntArray | None
    antenna_order: IntArray | None
    eigenbeams: ComplexArray | None
    noise_levels: FloatArray | None

    def __init__(
        self,
        gains: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        *,
        ripple: ArrayLike | None = None,
        subcarriers: ArrayLike | None = None,
        antenna_order: ArrayLike | None = None,
        eigenbeams: ArrayLike | None = None,
        noise_levels: ArrayLike | None = None,
    ) -> None:
        parts: dict[str, Any] = {
            "gains": None if gains is None else _as_response(gains, "gains", "[antenna]", (1,)),
            "delays": None if delays is None else _as_delays(delays),
            "antenna_order": None if antenna_order is None else _as_order(antenna_order),
            "eigenbeams": None if eigenbeams is None else _as_unitary(eigenbeams),
            "noise_levels": None if noise_levels is None else _as_powers(noise_levels),
        }
        if antenna_order is not None and eigenbeams is not None:
            raise InputError("antenna_order: expected None beside eigenbeams, whose rows can have any order")
        counts = {name: len(part) for name, part in parts.items() if part is not None}
        parts["ripple"], parts["subcarriers"] = _as_ripple(ripple, subcarriers)
        if ripple is not None and parts["ripple"].ndim == 2:
            counts["ripple"] = parts["ripple"].shape[1]
        if not counts:
            raise InputError("gains: expected one for each antenna, since no other part gives their number")
        if len(set(counts.values())) > 1:
            raise InputError(f"calibration: expected the same number of antennas in each part, got {counts}")
        antennas = max(counts.values())
        limits.check_limit(antennas, limits.MAX_ANTENNAS, "calibration", "antennas")
        parts["gains"] = np.ones(antennas, complex) if gains is None else parts["gains"]
        parts["delays"] = np.zeros(antennas) if delays is None else parts["delays"]
        for part in parts.values():
            if part is not None:
                part.flags.writeable = False
        vars(self).update(parts)

    @property
    def num_antennas(self) -> int:
        """Length of a signal's antenna axis."""
        return len(self.gains)

    @property
    def mixing(self) -> ComplexArray | None:
        """[antenna, element] the matrix of `antenna_order` or `eigenbeams`, or None without either."""
        if self.antenna_order is None:
            return self.eigenbeams
        return np.eye(self.num_antennas, dtype=complex)[self.antenna_order]

    def response(self, subcarriers: ArrayLike, subcarrier_spacing: float) -> ComplexArray:
        """Return [subcarrier, antenna]: gains, delays and ripple together, at these indices."""
        indices = checks.as_subcarriers(subcarriers, "subcarriers")
        frequencies = checks.positive_float(subcarrier_spacing, "subcarrier_spacing") * indices
        chains = self.gains * np.exp(-2j * np.pi * np.outer(frequencies, self.delays))
        if self.ripple is None or self.subcarriers is None:
            return np.asarray(chains)
        # Modulus and phase are interpolated apart, so that no value between two comes near zero.
        known = self.ripple.reshape(len(self.ripple), -1)
        places = np.interp(indices, self.subcarriers, np.arange(len(known)))
        below = places.astype(int)
        steps = known[np.minimum(below + 1, len(known) - 1)] / known[below]
        return np.asarray(chains * known[below] * steps ** (places - below)[:, np.newaxis])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Calibration):
            return NotImplemented
        return all(np.array_equal(value, getattr(other, name)) for name, value in vars(self).items())

    def __repr__(self) -> str:
        more = [name for name in ("ripple", "antenna_order", "eigenbeams") if getattr(self, name) is not None]
        return f"<Calibration: {', '.join([f'{self.num_antennas} chains', *more])}>"


def check_calibration(calibration: Calibration | None, num_antennas: int) -> Calibration | None:
    """Return it, unless it is no calibration of that many antennas."""
    if calibration is not None:
        checks.check_type(calibration, "calibration", Calibration)
        if calibration.num_antennas != num_antennas:
            raise InputError(
                f"calibration: expected one of the array's {num_antennas} antennas, "
                f"got one of {calibration.num_antennas}"
            )
    return calibration


def at_elements(
    signal: ComplexArray, response: ComplexArray, mixing: ComplexArray | None
) -> tuple[ComplexArray, FloatArray]:
    """Undo a radio in a [..., subcarrier, antenna] signal, up to a [subcarrier] level, which is returned too.

    The level belongs into the pilots: dividing by it would raise the noise where the radio's filter is low.
    """
    levels = np.sqrt(np.mean(np.abs(response) ** 2, axis=1))
    undone = signal * (levels[:, np.newaxis] / response).astype(signal.dtype)
    return undone if mixing is None else undone @ mixing.conj().astype(signal.dtype), levels


def _as_response(value: ArrayLike, name: str, axes: str, ranks: tuple[int, ...]) -> ComplexArray:
    response = checks.as_complex_array(value, name).astype(complex)
    if response.ndim not in ranks or not response.size:
        raise InputError(f"{name}: expected shape {axes}, got {response.shape}")
    least, most = np.abs(response).min(), np.abs(response).max()
    if not 1 / _WIDEST_RANGE <= least <= most <= min(least, 1) * _WIDEST_RANGE:
        raise InputError(
            f"{name}: expected moduli from 1e-6 to 1e6 and within 120 dB of each other, got {least:.3g} to "
            f"{most:.3g}. Give a dead chain 1: it is noticed in the signal"
        )
    return response


def _as_delays(value: ArrayLike) -> FloatArray:
    delays = checks.as_real_array(value, "delays")
    if delays.ndim != 1 or not delays.size:
        raise InputError(f"delays: expected shape [antenna], got {delays.shape}")
    if np.abs(delays).max() > _LONGEST_DELAY:
        raise InputError(f"delays: expected seconds, up to {_LONGEST_DELAY:g}, got {np.abs(delays).max():g}")
    return delays


def _as_powers(value: ArrayLike) -> FloatArray:
    powers = checks.as_real_array(value, "noise_levels")
    if powers.ndim != 1 or not powers.size or powers.min() < 0:
        raise InputError(f"noise_levels: expected powers from 0 of shape [antenna], got shape {powers.shape}")
    return powers


def _as_order(value: ArrayLike) -> IntArray:
    order = checks.as_real_array(value, "antenna_order")
    if order.ndim != 1 or not order.size or not np.array_equal(np.sort(order), np.arange(len(order))):
        raise InputError("antenna_order: expected shape [antenna], with each element's index from 0 once")
    return order.astype(np.int64)


def _as_unitary(value: ArrayLike) -> ComplexArray:
    matrix = checks.as_complex_array(value, "eigenbeams").astype(complex)
    is_square = matrix.ndim == 2 and 0 < len(matrix) == matrix.shape[1] <= limits.MAX_ANTENNAS
    if not is_square or not np.abs(matrix.conj().T @ matrix - np.eye(len(matrix))).max() < _UNITARY_WITHIN:
        raise InputError(
            f"eigenbeams: expected a unitary [antenna, element] matrix, got shape {matrix.shape}"
        )
    return matrix


def _as_ripple(
    value: ArrayLike | None, subcarriers: ArrayLike | None
) -> tuple[NDArray[Any] | None, IntArray | None]:
    if value is None:
        if subcarriers is not None:
            raise InputError("subcarriers: expected None without a ripple")
        return None, None
    ripple = _as_response(value, "ripple", "[subcarrier] or [subcarrier, antenna]", (1, 2))
    indices = checks.as_subcarriers(range(len(ripple)) if subcarriers is None else subcarriers, "subcarriers")
    if len(indices) != len(ripple):
        raise InputError(f"subcarriers: expected one for each of ripple's {len(ripple)}, got {len(indices)}")
    order = np.argsort(indices)
    return ripple[order], indices[order]
