"""MATLAB's .mat files up to version 7.

SciPy writes them. Its reader would not do: it loads a struct whole before any size is known, cannot list a
file that holds an object, overlooks a cut, and crashes on a damaged type code.
"""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers.base import MANY_ARRAYS, Variable
from ckmap.io.containers.matlab5_elements import Elements

MAX_VARIABLE_BYTES = 2**31 - 1024  # larger variables need version 7.3

_HEADER_BYTES = 128
_MATRIX = 14
_STRUCT, _OPAQUE = 2, 17
_OTHER_CLASSES = {1: MANY_ARRAYS, 2: MANY_ARRAYS, 3: "object", 4: "text", 5: "sparse", 16: "function"}
_INTEGERS = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")]
_NUMERIC_CLASSES = dict(enumerate(["double", "single", *_INTEGERS], start=6))
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_FEW_VALUES = 256  # a field this small is read as it is passed, or each would cost inflating its struct


@contextlib.contextmanager
def open_matlab5(path: str) -> Iterator[list[Variable]]:
    """Yield a file's variables and the fields of its structs, having kept only their headers."""
    with Path(path).open("rb") as stream:
        yield list(_variables(stream))


def write_matlab5(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write version 5, which every MATLAB, Octave and SciPy reads."""
    from scipy.io import savemat

    with path.open("wb") as stream:
        savemat(stream, dict(arrays), oned_as="column")


def _variables(stream: BinaryIO) -> Iterator[Variable]:
    byte_order = "<" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">"
    start, file_bytes = _HEADER_BYTES, os.fstat(stream.fileno()).st_size
    while start < file_bytes:
        reopen = partial(Elements, stream, start, byte_order)
        elements = reopen()
        if elements.end > file_bytes:
            raise ValueError(
                f"at least {elements.end - file_bytes:,} bytes are missing at its end. Copy or save it again"
            )
        yield from _matrix(elements, reopen, None)
        start = elements.end


def _matrix(elements: Elements, reopen: Callable[[], Elements], field: str | None) -> Iterator[Variable]:
    """List the array that comes next: a top-level variable, or else the `field` of a struct."""
    tag = elements.tag()
    if tag.code != _MATRIX:
        raise ValueError(f"expected an array, got an element of type {tag.code}")
    if not tag.length:
        yield Variable(field or "", (0, 0), "empty", True, lambda: np.empty((0, 0)))
        return
    end, flags = elements.offset + tag.length, elements.integers()[0]
    code = flags & 0xFF
    shape = () if code == _OPAQUE else tuple(elements.integers())
    own_name = _text(elements.header())
    name = field or own_name
    if not name:  # the contents of the file's objects
        return
    if code == _STRUCT and math.prod(shape) == 1:
        (width,), names = elements.integers(), elements.header()
        for start in range(0, len(names), max(width, 1)):
            yield from _matrix(elements, reopen, f"{name}/{_text(names[start : start + width])}")
        if field is None:
            elements.verify()
    elif code in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG:
        kind, is_complex = _NUMERIC_CLASSES[code], bool(flags & _COMPLEX_FLAG)
        load: Callable[[], NDArray[Any]] = partial(_load, reopen, elements.offset, shape, kind, is_complex)
        if field and math.prod(shape) <= _FEW_VALUES:
            load = _numbers(elements, shape, kind, is_complex).copy
        yield Variable(name, shape, kind, True, load, is_real=not is_complex)
    elif code == _OPAQUE:
        elements.header()  # the type system, which is followed by the class
        yield Variable.other(name, _text(elements.header()))
    else:
        kind = "logical" if code in _NUMERIC_CLASSES else _OTHER_CLASSES.get(code, "object")
        yield Variable.other(name, kind, shape)
    if field:
        elements.skip_to(end)


def _load(
    reopen: Callable[[], Elements], offset: int, shape: tuple[int, ...], kind: str, is_complex: bool
) -> NDArray[Any]:
    elements = reopen()
    elements.skip_to(offset)
    values = _numbers(elements, shape, kind, is_complex)
    elements.verify()
    return values


def _numbers(elements: Elements, shape: tuple[int, ...], kind: str, is_complex: bool) -> NDArray[Any]:
    size = math.prod(shape)
    tag, stored = elements.number_tag(size)  # before the allocation, which a damaged shape would inflate
    values = np.empty(size, np.result_type(kind, np.complex64) if is_complex else kind)
    elements.fill(values.real, stored)
    if is_complex:
        elements.read(tag.padding)
        elements.fill(values.imag, elements.number_tag(size)[1])
    return values.reshape(shape, order="F")


def _text(data: bytes) -> str:
    return data.partition(b"\0")[0].decode(errors="replace")
