"""MATLAB's .mat files up to version 7, through SciPy."""

import contextlib
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers.base import Variable

MAX_VARIABLE_BYTES = 2**31 - 1024  # larger variables need version 7.3

_NUMERIC_CLASSES = {"double", "single"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_HEADER_BYTES = 128
_COMPRESSED = 15
_COMPLEX_FLAG = 0x800
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # by type code
_PIECE_BYTES = 2**20


@contextlib.contextmanager
def open_matlab5(path: str) -> Iterator[list[Variable]]:
    """Yield a file's variables, having read only their headers."""
    from scipy.io import loadmat, whosmat

    with Path(path).open("rb") as stream:

        def load(position: int, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
            _check_number_tags(stream, position, int(np.prod(shape)))
            return np.asarray(loadmat(stream, variable_names=[name])[name])

        yield [
            Variable(
                name, shape, _described(kind), kind in _NUMERIC_CLASSES, partial(load, position, name, shape)
            )
            for position, (name, shape, kind) in enumerate(whosmat(stream))
        ]


def write_matlab5(path: Path, arrays: Mapping[str, Any]) -> None:
    """Write version 5, which every MATLAB, Octave and SciPy reads."""
    from scipy.io import savemat

    with path.open("wb") as stream:
        savemat(stream, dict(arrays), oned_as="column")


def _described(kind: str) -> str:
    return "struct, whose fields need save -struct or -v7.3" if kind == "struct" else kind


def _check_number_tags(stream: BinaryIO, position: int, size: int) -> None:
    """Check the type and length of the numbers in the file's variable at `position`.

    SciPy trusts both: a damaged type code crashes the interpreter, and a damaged length is allocated.
    """
    stream.seek(_HEADER_BYTES - 2)
    tag = struct.Struct("<II" if stream.read(2) == b"IM" else ">II")
    for _ in range(position):
        stream.seek(tag.unpack(stream.read(8))[1], 1)
    read: Callable[[int], bytes] = stream.read
    if tag.unpack(read(8))[0] == _COMPRESSED:
        read = _inflating(stream)
        read(8)

    def next_element() -> tuple[int, int, int]:
        """Its type code, its length, and the bytes up to the next one. Short ones fit inside the tag."""
        code, length = tag.unpack(read(8))
        return (code & 0xFFFF, code >> 16, 0) if code >> 16 else (code, length, length + -length % 8)

    read(8)
    parts = ["real", "imaginary"] if tag.unpack(read(8))[0] & _COMPLEX_FLAG else ["real"]
    remaining = 0
    for element in ["shape", "name", *parts]:
        while remaining and (skipped := len(read(min(remaining, _PIECE_BYTES)))):
            remaining -= skipped
        code, length, remaining = next_element()
        if element in parts and (code not in _NUMBER_BYTES or length != size * _NUMBER_BYTES[code]):
            raise ValueError(f"a variable of {size:,} values holds {length:,} bytes of type {code}")


def _inflating(stream: BinaryIO) -> Callable[[int], bytes]:
    """A `read` function for the zlib data that starts at the stream's position."""
    inflater = zlib.decompressobj()

    def read(count: int) -> bytes:
        data = b""
        while len(data) < count and not inflater.eof:
            source = inflater.unconsumed_tail or stream.read(_PIECE_BYTES)
            piece = inflater.decompress(source, count - len(data))
            if not source and not piece:
                break
            data += piece
        return data

    return read
