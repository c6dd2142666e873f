"""Turn what a caller passed into plain NumPy values, or say what is wrong with it.

Nothing here modifies its input, and signals that already have a usable type are not copied.
"""

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.model import limits
from ckmap.model.errors import InputError

ComplexArray = NDArray[np.complexfloating[Any, Any]]
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]

_SCAN_BLOCK = 2**22  # values tested for finiteness at once, which bounds the temporary mask


def as_array(value: object, name: str) -> NDArray[Any]:
    """View a numeric array-like, CPU torch tensors included, as a NumPy array."""
    if type(value) is np.ndarray:
        array = value
    else:
        if np.ma.is_masked(value):
            raise InputError(f"{name}: expected a value in every entry, got an array with masked entries")
        try:
            array = np.asarray(_detached(value))
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(
                f"{name}: expected a numeric array on the CPU, got {type(value).__name__} ({error})"
            ) from error
    if array.dtype.kind not in "iufc":
        got = f"an array of {array.dtype}" if array.ndim else reprlib.repr(value)
        raise InputError(f"{name}: expected numbers, got {got}")
    return array


def _detached(value: Any) -> Any:
    """Strip from a torch tensor what NumPy cannot take: its gradient and its lazy conjugation."""
    if hasattr(value, "detach") and hasattr(value, "resolve_conj"):
        return value.detach().resolve_conj().resolve_neg().numpy()
    return value


def _all_finite(array: NDArray[Any]) -> bool:
    # NumPy vectorises the check of real numbers only.
    as_pairs = array.dtype == np.complex64 and array.ndim > 0 and array.flags.c_contiguous
    return bool(np.isfinite(array.view("f4") if as_pairs else array).all())


def check_finite(array: NDArray[Any], name: str) -> None:
    """Refuse NaN and infinity, naming the first entry that holds one."""
    if array.size <= _SCAN_BLOCK and _all_finite(array):
        return
    array = np.atleast_1d(array)
    step = max(1, _SCAN_BLOCK * len(array) // max(array.size, 1))
    for start in range(0, len(array), step):
        block = array[start : start + step]
        if not _all_finite(block):
            finite = np.isfinite(block)
            index = [int(i) for i in np.unravel_index(np.argmin(finite), finite.shape)]
            index[0] += start
            kind = "NaN" if np.isnan(array[tuple(index)]) else "infinity"
            raise InputError(f"{name}: expected finite values, got {kind} at index {index}")


def as_complex_array(value: object, name: str, *, finite: bool = True) -> ComplexArray:
    """Return complex64 or complex128 values with any strides. `finite=False` skips the scan for NaN."""
    array = as_array(value, name)
    limits.check_limit(array.size, limits.MAX_SAMPLES, name, "samples in memory")
    single = array.dtype.itemsize <= {"c": 8, "f": 4}.get(array.dtype.kind, 2)
    dtype = np.complex64 if single else np.complex128
    if array.dtype != dtype or not array.flags.aligned:
        array = array.astype(dtype)
    if finite:
        check_finite(array, name)
    return array


def as_real_array(value: object, name: str) -> FloatArray:
    """Return a finite, C-ordered float64 copy."""
    array = as_array(value, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name}: expected real numbers, got {array.dtype}")
    limits.check_limit(array.size, limits.MAX_SAMPLES, name, "values")
    copy = np.array(array, dtype=np.float64, order="C")
    check_finite(copy, name)
    return copy


def as_positions(value: object, name: str, *, optional: bool = False) -> FloatArray:
    """Return [slot, 2] metres from [slot, 2], [slot, 3] or one position. Height is dropped."""
    array = as_array(value, name)
    if array.ndim not in (1, 2) or array.shape[-1] not in (2, 3):
        raise InputError(f"{name}: expected shape [slot, 2] or [slot, 3] in metres, got {array.shape}")
    points = np.atleast_2d(array)[:, :2]
    return as_reported_positions(points, name) if optional else as_real_array(points, name)


def as_reported_positions(points: NDArray[Any], name: str) -> FloatArray:
    """Return a copy of [..., 2 or 3] metres without the height. A point with a NaN becomes all NaN."""
    plane = points[..., :2]
    is_unknown = np.isnan(plane)
    metres = as_real_array(np.where(is_unknown, 0, plane), name)
    metres[is_unknown.any(axis=-1)] = np.nan
    return metres


def as_origin(degrees: object) -> tuple[float, float]:
    """Return the (latitude, longitude) of a map's position (0, 0)."""
    values = as_real_array(degrees, "origin")
    if values.shape != (2,) or (np.abs(values) > (90, 180)).any():
        raise InputError(
            f"origin: expected (latitude, longitude) within +-90 and +-180 degrees, got {values.tolist()}"
        )
    return float(values[0]), float(values[1])


def as_subcarriers(value: object, name: str) -> IntArray:
    """Return distinct subcarrier indices as a read-only int64 vector, in the order given."""
    if isinstance(value, range):  # refuse a huge range before it is expanded
        limits.check_limit(len(value), limits.MAX_SUBCARRIERS, name, "subcarriers")
    array = as_array(value, name)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{name}: expected a vector of at least one index, got shape {array.shape}")
    limits.check_limit(array.size, limits.MAX_SUBCARRIERS, name, "subcarriers")
    numbers = as_real_array(array, name)
    wrong = (numbers != np.round(numbers)) | (np.abs(numbers) > limits.MAX_SUBCARRIER_INDEX)
    if wrong.any():
        raise InputError(
            f"{name}: expected integer indices (not hertz) within the limit of "
            f"+-{limits.MAX_SUBCARRIER_INDEX:,}, got {array[wrong][0]}"
        )
    indices = numbers.astype(np.int64)
    ordered = np.sort(indices)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if repeated.size:
        raise InputError(f"{name}: expected distinct indices, got {repeated[0]} more than once")
    span = int(ordered[-1] - ordered[0]) + 1
    limits.check_limit(span, limits.MAX_SUBCARRIER_SPAN, name, "subcarriers from the lowest to the highest")
    indices.flags.writeable = False
    return indices


def as_pilots(value: object, num_slots: int, num_subcarriers: int, name: str = "pilots") -> ComplexArray:
    """Return the user's non-zero pilots as [slot, subcarrier], broadcast if one sequence was given."""
    pilots = as_complex_array(value, name)
    shape = (num_slots, num_subcarriers)
    if pilots.shape not in (shape, shape[1:]):
        raise InputError(
            f"{name}: expected shape [slot, subcarrier] = {shape} or [subcarrier] = {shape[1:]} "
            f"to match received, got {pilots.shape}"
        )
    if not pilots.all():
        raise InputError(
            f"{name}: expected non-zero values, got zero at index {np.argwhere(pilots == 0)[0].tolist()}; "
            "pass only the subcarriers that carry a pilot, and list them in subcarriers"
        )
    return pilots if pilots.ndim == 2 else np.broadcast_to(pilots, shape)


def _as_number(value: object) -> int | float | None:
    """The Python number in a scalar or a 0-d array. None for anything else, booleans included."""
    number = value.item() if hasattr(value, "item") and getattr(value, "ndim", None) == 0 else value
    return number if isinstance(number, int | float) and not isinstance(number, bool) else None


def bounded_int(value: object, name: str, minimum: int, maximum: int | None = None) -> int:
    """Return a whole number in the given closed range. Whole floats, as MATLAB stores them, pass."""
    number = _as_number(value)
    if isinstance(number, float):
        number = int(number) if number.is_integer() else None
    if number is None or number < minimum or (maximum is not None and number > maximum):
        valid = f"of at least {minimum}" if maximum is None else f"from {minimum} to the limit of {maximum:,}"
        raise InputError(f"{name}: expected an integer {valid}, got {reprlib.repr(value)}")
    return number


def positive_int(value: object, name: str, maximum: int | None = None) -> int:
    """Return a whole number from 1 up to `maximum`."""
    return bounded_int(value, name, 1, maximum)


def positive_float(value: object, name: str) -> float:
    """Return a finite number above zero."""
    number = _as_number(value)
    if number is None or not 0 < number < math.inf:
        raise InputError(f"{name}: expected a finite number above zero, got {reprlib.repr(value)}")
    return float(number)


def one_of(value: object, name: str, choices: tuple[str, ...]) -> str:
    """Return `value` if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        expected = ", ".join(map(repr, choices))
        raise InputError(f"{name}: expected one of {expected}, got {reprlib.repr(value)}")
    return value


def check_type(value: object, name: str, expected: type) -> None:
    """Refuse anything but an instance of one of ckmap's classes."""
    if not isinstance(value, expected):
        public_name = getattr(expected, "_public_name", expected.__name__)
        raise InputError(f"{name}: expected a ckmap.{public_name}, got {reprlib.repr(value)}")
