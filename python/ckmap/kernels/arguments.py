"""Checks that the kernels' wrappers share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.model import InputError, checks
from ckmap.model.checks import ComplexArray, FloatArray


def real_values(
    value: ArrayLike, name: str, lowest: float = -math.inf, highest: float = math.inf
) -> FloatArray:
    """Return finite numbers within a closed range."""
    values = checks.as_real_array(value, name)
    wrong = values[(values < lowest) | (values > highest)]
    if wrong.size:
        raise InputError(f"{name}: expected values from {lowest:g} to {highest:g}, got {wrong.flat[0]:g}")
    return values


def real_number(value: float, name: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
    """Return one finite number within a closed range."""
    values = real_values(value, name, lowest, highest)
    require_shape(values, name, ())
    return float(values)


def complex_values(value: ArrayLike, name: str, shape: tuple[int | str, ...]) -> ComplexArray:
    """Return finite complex numbers of a shape, in which a name stands for any length."""
    values = checks.as_complex_array(value, name)
    require_shape(values, name, shape)
    return values


def require_shape(values: NDArray[Any], name: str, shape: tuple[int | str, ...]) -> None:
    """Refuse any other shape. A name in it stands for any length."""
    lengths = zip(shape, values.shape, strict=False)
    if values.ndim != len(shape) or any(isinstance(want, int) and want != got for want, got in lengths):
        raise InputError(f"{name}: expected shape [{', '.join(map(str, shape))}], got {values.shape}")


def scale_of(values: NDArray[Any]) -> float:
    """Return about the largest magnitude, or one. Dividing by it brings any input within single precision."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return float(max(parts.max(initial=0), -parts.min(initial=0))) or 1.0


def rescaled(values: ComplexArray) -> tuple[ComplexArray, float]:
    """Return values that single precision can square and sum, and what they were divided by."""
    scale = scale_of(values)
    return (values, 1.0) if 1e-3 < scale < 1e3 else (values.astype(np.complex128) / scale, scale)


def hermitian(value: ArrayLike, name: str, size: int) -> ComplexArray:
    """Return a finite Hermitian matrix."""
    matrix = complex_values(value, name, (size, size))
    asymmetry = matrix - matrix.conj().T
    if asymmetry.any() and scale_of(asymmetry) > 1e-4 * scale_of(matrix):
        raise InputError(
            f"{name}: expected a Hermitian matrix, got one that differs from its conjugate transpose"
        )
    return matrix


def finite_result(values: NDArray[Any], inputs: str) -> NDArray[Any]:
    """Refuse a result that left single precision's range."""
    if not np.isfinite(values).all():
        raise InputError(f"{inputs}: expected magnitudes whose ratios fit single precision, got an overflow")
    return values
