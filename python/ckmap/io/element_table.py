"""Read the positions of an array's elements from a text table."""

import itertools
import re

import numpy as np

from ckmap.io.csv_table import SEPARATORS, lines_of, parse_number, split
from ckmap.model import FileFormatError, limits
from ckmap.model.checks import FloatArray

_MOST_LINES = 4 * limits.MAX_ANTENNAS
_NAME = re.compile(r"(?:pos(?:ition)?[ _]?)?([xyz])(?![a-z])[\s_(\[/]*(.*?)[)\]]?")
_WAVELENGTHS = re.compile(r"|wavelengths?|lambdas?|wl|\u03bb|pos(ition)?")
# What tells a table's first row, sound or not, from a title.
_ROW = re.compile(r"""[\s"']*([-+\u2212.,;\d#]|(nan|inf|n/?a)\b)|.*[\t;,|]\s*-?\d*\.\d+$""", re.IGNORECASE)

Line = tuple[int, str]


def read_element_table(path: str) -> FloatArray:
    """Return [element, 2 or 3] from columns named x, y and z, or from two or three without names."""
    lines = list(itertools.islice(lines_of(path), _MOST_LINES + 1))
    limits.check_limit(len(lines), _MOST_LINES, path, "lines")
    for place, (_, line) in enumerate(lines):
        for separator in SEPARATORS:
            if columns := _named_columns(path, line, separator):
                rows = [row for row in _data(lines[place + 1 :]) if row[1] != line]
                return _values(path, rows, separator, columns, len(_header(line, separator)))
    rows = list(itertools.dropwhile(lambda row: not _ROW.match(row[1]), _data(lines)))
    first = {separator: _cells(rows[0][1], separator) for separator in SEPARATORS if rows}
    if fitting := [separator for separator, cells in first.items() if len(cells) in (2, 3)]:
        separator = min(fitting, key=lambda mark: sum(_number(cell) is None for cell in first[mark]))
        width = len(first[separator])
        return _values(path, rows, separator, {axis: axis for axis in range(width)}, width)
    raise FileFormatError(
        f"{path}: expected a line for each element, with x, y and optionally z in wavelengths. "
        "If there are further columns, name x, y and z in a first line"
    )


def _data(lines: list[Line]) -> list[Line]:
    return [(number, line) for number, line in lines if not re.match(r"\s*(#(?![A-Z/]{3})|%|```)", line)]


def _cells(line: str, separator: str) -> list[str]:
    return split(line.rstrip(f"{separator} "), separator)


def _header(line: str, separator: str) -> list[str]:
    return _cells(re.sub(r" ([(\[])", r"\1", line.lstrip("#% ")), separator)


def _named_columns(path: str, line: str, separator: str) -> dict[int, int]:
    """The column of each axis, if the line names at least two."""
    names = {
        column: match
        for column, cell in enumerate(_header(line, separator))
        if (match := _NAME.fullmatch(cell.casefold())) and not set(match[2]) & set("\t;,|")
    }
    columns = {"xyz".index(match[1]): column for column, match in names.items()}
    if len(columns) < 2:
        return {}
    if len(columns) < len(names) or not all(_WAVELENGTHS.fullmatch(match[2]) for match in names.values()):
        raise FileFormatError(
            f"{path}: expected the columns x, y and z once each and in wavelengths, got {line[:80]!r}. "
            "Divide lengths by the carrier's wavelength"
        )
    return columns


def _number(text: str) -> float | None:
    """An array of thousands of wavelengths has no use for its positions, so a lone mark is a decimal one."""
    return parse_number(text.replace("\u2212", "-"), "," if "," in text and "." not in text else ".")


def _values(path: str, rows: list[Line], separator: str, columns: dict[int, int], width: int) -> FloatArray:
    table = [(number, _cells(line, separator)) for number, line in rows]
    if table and all(_WAVELENGTHS.fullmatch(cell.strip("-[]()").casefold()) for cell in table[0][1]):
        del table[0]  # a row of units
    if not table:
        raise FileFormatError(f"{path}: expected a line for each element, got a header alone")
    for number, cells in table:
        if not max(columns.values()) < len(cells) <= width:
            raise FileFormatError(
                f"{path}: line {number}: expected {width} columns, got {len(cells)}. Complete the line, or, "
                "if commas are both separator and decimal mark, save it with semicolons"
            )
    positions = np.zeros((len(table), 3))
    for position, (number, cells) in zip(positions, table, strict=True):
        for axis, column in columns.items():
            if (value := _number(cells[column])) is None:
                raise FileFormatError(
                    f"{path}: line {number}: expected wavelengths, got {cells[column][:40]!r}"
                )
            position[axis] = value
    return positions
