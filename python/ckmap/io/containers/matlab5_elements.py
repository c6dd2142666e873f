"""The tagged elements of which a MATLAB file up to version 7 is made, read a piece at a time."""

import struct
import zlib
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

_COMPRESSED = 15
_PIECE_BYTES = 2**18
_LONGEST_HEADER = 2**22  # of a name, a shape, or the names of a struct's fields
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


class Tag(NamedTuple):
    """What precedes an element's bytes."""

    code: int
    length: int
    padding: int


class Elements:
    """Reads forward through the top-level variable at `start`, and inflates it if it is compressed.

    Attributes:
        offset: bytes passed so far, counted after inflation.
        end: where the next variable starts in the file.
    """

    def __init__(self, stream: BinaryIO, start: int, byte_order: str) -> None:
        self._stream, self.byte_order, self._position, self.offset = stream, byte_order, start, 0
        self.end = start + 8
        self._inflater: zlib._Decompress | None = None
        code, length = struct.unpack(f"{byte_order}II", self.read(8))
        self.end += length
        self.offset = 0
        if code == _COMPRESSED:
            self._inflater = zlib.decompressobj()
        else:
            self._position = start

    def read(self, count: int) -> bytes:
        """Return exactly `count` bytes."""
        data = b""
        while len(data) < count:
            if not (piece := self._piece(count - len(data))):
                raise ValueError("a variable ends early")
            data += piece
        self.offset += count
        return data

    def skip_to(self, offset: int) -> None:
        """Pass over the bytes before `offset`."""
        if self._inflater is None:
            self._position, self.offset = self._position + offset - self.offset, offset
        while self.offset < offset:
            self.read(min(offset - self.offset, _PIECE_BYTES))

    def verify(self) -> None:
        """Inflate the rest, at whose end zlib compares its checksum."""
        while self._inflater is not None and self._piece(_PIECE_BYTES):
            pass

    def tag(self) -> Tag:
        """Read a tag. An element of up to four bytes lies inside its own."""
        (word,) = struct.unpack(f"{self.byte_order}I", self.read(4))
        if word >> 16:
            return Tag(word & 0xFFFF, word >> 16, 4 - min(word >> 16, 4))
        (length,) = struct.unpack(f"{self.byte_order}I", self.read(4))
        return Tag(word, length, -length % 8)

    def header(self) -> bytes:
        """Read a short element."""
        tag = self.tag()
        if tag.length > _LONGEST_HEADER:
            raise ValueError(f"a header of {tag.length:,} bytes")
        return self.read(tag.length + tag.padding)[: tag.length]

    def integers(self) -> list[int]:
        """Read a short element of 32-bit integers."""
        values: list[int] = np.frombuffer(self.header(), f"{self.byte_order}u4").tolist()
        return values

    def number_tag(self, size: int) -> tuple[Tag, np.dtype[Any]]:
        """Read the tag of `size` numbers. MATLAB may store them in a narrower type than their class."""
        tag = self.tag()
        dtype = np.dtype(self.byte_order + _NUMBER_TYPES.get(tag.code, "u1"))
        if tag.code not in _NUMBER_TYPES or tag.length != size * dtype.itemsize:
            raise ValueError(f"a variable of {size:,} values holds {tag.length:,} bytes of type {tag.code}")
        return tag, dtype

    def fill(self, vector: NDArray[Any], dtype: np.dtype[Any]) -> None:
        """Read the numbers after their tag into `vector`."""
        step = _PIECE_BYTES // dtype.itemsize
        for start in range(0, len(vector), step):
            part = vector[start : start + step]
            part[:] = np.frombuffer(self.read(len(part) * dtype.itemsize), dtype)

    def _piece(self, most: int) -> bytes:
        if self._inflater is None:
            return self._stored(most)
        while not self._inflater.eof:
            source = self._inflater.unconsumed_tail or self._stored(_PIECE_BYTES)
            if (piece := self._inflater.decompress(source, most)) or not source:
                return piece
        return b""

    def _stored(self, most: int) -> bytes:
        self._stream.seek(self._position)
        data = self._stream.read(max(min(most, self.end - self._position), 0))
        self._position += len(data)
        return data
