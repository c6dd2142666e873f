"""Complex samples that a file keeps as two real parts."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers.base import Gaps, Variable
from ckmap.model.checks import ComplexArray, IntArray

# The usual names of the real and the imaginary part.
PART_NAMES = (
    ("real", "imag"),
    ("real", "imaginary"),
    ("re", "im"),
    ("r", "i"),
    ("i", "q"),
    ("inphase", "quadrature"),
)


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> ComplexArray:
    """Return real + 1j * imaginary in the least precision that loses nothing."""
    joined = np.empty(real.shape, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined


def complex_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """Return the names of the real and the imaginary part, if `dtype` is a compound that has the two."""
    names = {
        re.sub("[-_ ]", "", name.casefold()): name for name in dtype.names or () if dtype[name].kind in "iuf"
    }
    return next(((names[i], names[q]) for i, q in PART_NAMES if names.keys() >= {i, q}), None)


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Join the fields of a complex compound, and pass other values on."""
    fields = complex_fields(values.dtype)
    return values if fields is None else join_parts(values[fields[0]], values[fields[1]])


def part_names(name: str) -> list[tuple[str, str]]:
    """Return the names under which the two parts of `name` may be stored: NAME_re, NAME/re or re_NAME."""
    patterns = ("{name}_{part}", "{name}/{part}", "{part}_{name}")
    return [
        (pattern.format(name=name, part=real), pattern.format(name=name, part=imaginary))
        for pattern in patterns
        for real, imaginary in PART_NAMES
    ]


def paired(real: Variable, imaginary: Variable) -> Variable:
    """Return two real variables of one shape as one complex variable."""
    first, second = real.load_part, imaginary.load_part

    def load_part(axis: int, indices: IntArray) -> NDArray[Any]:
        assert first is not None and second is not None
        return join_parts(first(axis, indices), second(axis, indices))

    def gaps(axis: int) -> Gaps | None:
        found = [part for part in (real.gaps(axis), imaginary.gaps(axis)) if part is not None]
        return Gaps(np.min([part.stored for part in found], axis=0), found[0].cause) if found else None

    return Variable(
        f"{real.name},{imaginary.name.rpartition('/')[2]}",
        real.shape,
        f"pair of {real.kind}",
        True,
        lambda: join_parts(real.load(), imaginary.load()),
        load_part if first and second else None,
        gaps=gaps,
    )
