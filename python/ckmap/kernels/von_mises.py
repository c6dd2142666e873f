"""Von Mises beliefs about a path's delay or angle, and the steering vectors that they imply."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ckmap.kernels import arguments
from ckmap.kernels.loader import core
from ckmap.model import InputError, checks, limits
from ckmap.model.checks import ComplexArray, FloatArray

_LARGEST_CONCENTRATION = 1e100


class VonMises(NamedTuple):
    """A belief about an angle. A concentration of zero is the flat belief."""

    mean: float  # radians, the paper's mu
    concentration: float  # the paper's kappa


def bessel_ratios(concentration: ArrayLike, orders: int) -> FloatArray:
    """Return I_n(concentration) / I_0(concentration) for n = 0 .. orders - 1, along a new last axis."""
    values = arguments.real_values(concentration, "concentration", 0)
    orders = checks.positive_int(orders, "orders", limits.MAX_SUBCARRIER_SPAN)
    limits.check_limit(values.size * orders, limits.MAX_SAMPLES, "concentration", "ratios")
    return core.bessel_ratios(values.ravel(), orders).reshape(*values.shape, orders)


def mean_resultant_length(concentration: ArrayLike) -> FloatArray:
    """Return the paper's A = I_1 / I_0."""
    return bessel_ratios(concentration, 2)[..., 1]


def inverse_mean_resultant_length(length: ArrayLike) -> FloatArray:
    """Return the concentration whose A is `length`, from 0 to 1. At 1 it is infinite."""
    lengths = arguments.real_values(length, "length", 0, 1)
    # 1 - length has lost the digits of a short length, where the series is exact.
    return np.where(lengths < 1e-4, 2 * lengths + lengths**3, core.concentration_from_variance(1 - lengths))


def expected_steering(mean: ArrayLike, concentration: ArrayLike, size: int) -> ComplexArray:
    """Return E[exp(-1j n w)] for n = 0 .. size - 1 along a new last axis, where w is von Mises.

    The paper's steering vector a_x is this over sqrt(size).
    """
    means = arguments.real_values(mean, "mean")
    ratios = bessel_ratios(concentration, checks.positive_int(size, "size", limits.MAX_SUBCARRIER_SPAN))
    try:
        np.broadcast_shapes(means.shape, ratios.shape[:-1])
    except ValueError:
        raise InputError(
            f"mean: expected a shape like concentration's {ratios.shape[:-1]}, got {means.shape}"
        ) from None
    return np.asarray(ratios * np.exp(-1j * means[..., None] * np.arange(size)), np.complex128)


def fit_von_mises(coefficients: ArrayLike, start: float | None = None) -> VonMises:
    """Approximate the message exp(f) by a von Mises belief, with f(w) = Re sum_n coefficients[n] exp(1j n w).

    Newton steps climb to a mode, from `start` or else from the best point of a search over all w. The
    concentration is A^-1(exp(0.5 / f'')) there. Without a maximum, the belief is flat.
    """
    values = arguments.complex_values(coefficients, "coefficients", ("n",))
    size = checks.positive_int(len(values), "coefficients", limits.MAX_SUBCARRIER_SPAN)
    if arguments.scale_of(values) > 1e20:
        raise InputError(
            f"coefficients: expected magnitudes up to 1e20, got {arguments.scale_of(values):.3g}"
        )
    # The kernel counts positions from the middle of its axis.
    padded = np.concatenate([np.zeros(size - 1), values])
    origin = None if start is None else arguments.real_number(start, "start", -1e6, 1e6)
    return VonMises(*_axis(len(padded)).fit_von_mises(padded, origin))


@lru_cache(maxsize=8)
def _axis(size: int) -> core.Axis:
    return core.Axis(np.arange(size))


def von_mises_product(first: tuple[float, float], second: tuple[float, float]) -> VonMises:
    """Return the normalised product of two beliefs, each (mean, concentration)."""
    numbers = []
    for name, belief in (("first", first), ("second", second)):
        values = arguments.real_values(belief, name)
        arguments.require_shape(values, name, (2,))
        numbers += [
            values[0],
            arguments.real_number(values[1], f"{name} concentration", 0, _LARGEST_CONCENTRATION),
        ]
    return VonMises(*core.von_mises_product(*numbers))
