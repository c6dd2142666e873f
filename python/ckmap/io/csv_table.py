"""Text tables as loggers and spreadsheets save them: any usual encoding, separator and decimal mark."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from ckmap.io.containers import check_is_file
from ckmap.model import FileFormatError

SEPARATORS = ("\t", ";", ",", "|", " ")

_LONGEST_LINE = 2**16
_SAMPLE_BYTES = 2**16
_MARKED_ENCODINGS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_WORKBOOK_STARTS = (b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"MATLAB ", b"\x93NUMPY", b"\x1f\x8b")
_GROUPED = r"[1-9]\d{0,2}(?:GROUP\d{3})+|[1-9]\d?(?:GROUP\d\d)+GROUP\d{3}"  # by thousands, or as in India
_NUMBER = rf"[+-]?(?=MARK?\d)(?:{_GROUPED}|\d*)(?:MARK\d*)?(?:[eE][+-]?\d+)?"
_GROUP_MARKS = {".": r"[, '\u2019]", ",": r"[. '\u2019]"}
_NUMBERS = {
    mark: re.compile(_NUMBER.replace("GROUP", groups).replace("MARK", re.escape(mark)))
    for mark, groups in _GROUP_MARKS.items()
}


def lines_of(path: str, *, empty_rows: bool = False) -> Iterator[tuple[int, str]]:
    """Yield the numbers and the text of the lines that hold anything but separators.

    With `empty_rows`, a line of only separators is yielded too, as "".
    """
    check_is_file(path)
    with Path(path).open(encoding=_encoding_of(path), errors="replace") as stream:
        for number in itertools.count(1):
            line = stream.readline(_LONGEST_LINE)
            if len(line) == _LONGEST_LINE:
                raise FileFormatError(f"{path}: line {number} exceeds {_LONGEST_LINE:,} characters")
            if not line:
                return
            # A quoted note may span lines. A stray quote mark is not at the start of a cell.
            while line.count('"') % 2 and re.search(r'(^|[\t;,|])"([^"]|"")*$', line):
                if len(line) >= _LONGEST_LINE or not (more := stream.readline(_LONGEST_LINE)):
                    raise FileFormatError(f"{path}: the quotation mark in line {number} is never closed")
                line = line.rstrip("\n") + " " + more
            line = line.replace("\ufeff", "").rstrip("\n\x1a\0")
            if line.strip("\t;,| \"'\xa0"):
                yield number, line
            elif empty_rows and re.search(r"[\t;,|]", line):
                yield number, ""


def split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, trimmed and unquoted."""
    if separator == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def parse_number(text: str, decimal_mark: str) -> float | None:
    """Return the number that `text` is with this decimal mark, or None."""
    if _NUMBERS[decimal_mark].fullmatch(text) is None:
        return None
    return float(re.sub(_GROUP_MARKS[decimal_mark], "", text).replace(",", "."))


def _encoding_of(path: str) -> str:
    with Path(path).open("rb") as stream:
        sample = stream.read(_SAMPLE_BYTES)
    if sample.startswith(_WORKBOOK_STARTS):
        raise FileFormatError(f"{path}: expected a text table, got a workbook or binary file. Save it as CSV")
    for marks, encoding in _MARKED_ENCODINGS:
        if sample.startswith(marks):
            return encoding
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(sample)
    except UnicodeDecodeError:
        return "cp1252"  # digits, separators and English names are the same in every code page
    return "utf-8"
