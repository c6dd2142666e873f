"""Read positions from a CSV file, as a GPS logger or a spreadsheet saves it."""

import array
import itertools
import warnings
from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ckmap.io.csv_table import SEPARATORS, lines_of, split
from ckmap.io.position_columns import SPREADSHEET_ERROR, Columns, find_columns
from ckmap.model import CkmapWarning, FileFormatError, InputError, limits
from ckmap.model.checks import FloatArray

_HEAD_LINES = 200  # in which the header is sought
_SUMMARIES = {"total", "sum", "mean", "average"}  # as a spreadsheet adds them below its rows
_DECIMAL_MARKS = (".", ",")


class _Table(NamedTuple):
    separator: str
    columns: Columns
    header: list[str]  # empty if there is none
    first_line: int


def read_positions_csv(
    path: str, chosen: Mapping[str, str | None], counts: Container[int] = ()
) -> tuple[FloatArray, bool]:
    """Return [row, 2] coordinates, NaN where a row has none, and whether they are latitude and longitude.

    `chosen` may name the columns: as "positions" with a comma between the two, or as "latitude" and
    "longitude". A row of empty cells may be a spreadsheet's padding, or a slot without a position as pandas
    writes it. Such rows are kept only if that makes the number of rows one of `counts`.
    """
    table = _find_table(path, chosen)
    mark, values = _decimal_mark(path, table), array.array("d")
    is_filled = bytearray()
    for number, cells in _rows(path, table):
        is_filled.append(bool(cells))
        for axis, index in enumerate(table.columns.indices):
            if (value := table.columns.coordinate(cells, axis, mark) if cells else np.nan) is None:
                raise FileFormatError(
                    f"{path}: line {number}: expected a coordinate with the decimal mark {mark!r}, "
                    f"got {cells[index][:40]!r}. Mend the value, or leave it empty"
                )
            values.append(value)
        limits.check_limit(len(values) // 2, limits.MAX_SLOTS, path, "positions")
    points = np.frombuffer(values).reshape(-1, 2)
    readings = points[np.frombuffer(is_filled, bool)], points[: is_filled.rfind(1) + 1], points
    return next((rows for rows in readings if len(rows) in counts), readings[0]), table.columns.in_degrees


def _find_table(path: str, chosen: Mapping[str, str | None]) -> _Table:
    """A title may have the columns' names too, so the header is the last such line before numbers."""
    head, table, doubt = list(itertools.islice(lines_of(path), _HEAD_LINES)), None, None
    for number, line in head:
        cells: list[str] = split(line, table.separator) if table else []
        if table and _has_numbers(cells, table.columns):
            return table
        for separator in SEPARATORS:
            header = split(line.lstrip("#% "), separator)
            if separator == " ":  # a unit in brackets belongs to the name before it
                header = split(line.lstrip("#% ").replace(" (", "(").replace(" [", "["), separator)
            try:
                columns = find_columns(header, chosen)
            except InputError as error:
                columns, doubt = None, doubt or f"line {number}: {error}"
            if columns:
                table = _Table(separator, columns, header, number + 1)
                break
        else:
            if table and number == table.first_line and _is_row_of_units(cells, table.columns):
                table = table._replace(columns=table.columns.with_units(cells), first_line=number + 1)
    if not head:
        raise FileFormatError(f"{path}: expected a table of positions, got an empty file")
    if table is None and doubt:
        raise FileFormatError(f"{path}: {doubt}")
    if (table := table or _without_header(path, head[0][1])) is None:
        raise FileFormatError(
            f"{path}: found no columns named latitude and longitude, or x and y in metres; the file starts "
            f"with {head[0][1][:80]!r}. Name them with the variables option (--variable positions=X,Y, or "
            "--variable latitude=NAME --variable longitude=NAME)"
        )
    return table


def _without_header(path: str, line: str) -> _Table | None:
    columns = Columns((0, 1))
    for separator in SEPARATORS:
        cells = split(line, separator)
        if len(cells) in (2, 3) and _has_numbers(cells, columns):
            if len(cells) == 3:
                text = f"{path}: without a header, the columns are read as x, y and height in metres"
                warnings.warn(f"{text}. Name them in a first line", CkmapWarning, stacklevel=1)
            return _Table(separator, columns, [], 1)
    return None


def _marks_that_fit(cells: list[str], columns: Columns) -> list[str]:
    return [
        mark
        for mark in _DECIMAL_MARKS
        if all(columns.coordinate(cells, axis, mark) is not None for axis in (0, 1))
    ]


def _has_numbers(cells: list[str], columns: Columns) -> bool:
    is_complete = len(cells) > max(columns.indices)
    return is_complete and _has_digits(cells) and bool(_marks_that_fit(cells, columns))


def _has_digits(cells: list[str]) -> bool:
    return any(map(str.isdigit, "".join(cells)))


def _is_row_of_units(cells: list[str], columns: Columns) -> bool:
    is_no_fix = "".join(cells).casefold().count("nan") > 1 or any(cell.startswith("#") for cell in cells)
    return len(cells) > max(columns.indices) and not _has_digits(cells) and not is_no_fix


def _rows(path: str, table: _Table) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows, empty ones too, less comments, notes, and the repeated headers of joined logs."""
    width, needed = len(table.header), max(table.columns.indices) + 1
    for number, line in lines_of(path, empty_rows=True):
        if number < table.first_line:
            continue
        if not line:
            yield number, []
            continue
        cells = split(line, table.separator)
        is_comment = line.startswith(("#", "%")) and not SPREADSHEET_ERROR.fullmatch(cells[0])
        is_note = len(cells) < needed and (line[0].isalpha() or not _has_digits(cells))
        if is_comment or is_note or cells == table.header or cells[0].casefold().rstrip(":") in _SUMMARIES:
            continue
        if len(cells) < needed or (width and any(cells[width:])):
            raise FileFormatError(
                f"{path}: line {number}: expected {width or needed} columns, got {len(cells)}. Complete the "
                "line, or, if commas are both separator and decimal mark, save it with semicolons"
            )
        yield number, cells


def _decimal_mark(path: str, table: _Table) -> str:
    """The first row that only one mark fits decides. 1,234 and 1.234 fit both."""
    has_comma = has_point = False
    for cells in (cells for _, cells in _rows(path, table) if cells):
        marks = _marks_that_fit(cells, table.columns)
        if len(marks) == 1:
            return marks[0]
        text = "".join(cells[index] for index in table.columns.indices)
        has_comma, has_point = has_comma or "," in text, has_point or "." in text
    # Where the separator suggests the other mark, this one may be grouping thousands of metres.
    if not table.columns.in_degrees and {",": has_comma, ";": has_point}.get(table.separator):
        name, example = ("comma", "1,234") if has_comma else ("point", "1.234")
        text = f"{path}: the {name} in values such as {example} is read as the decimal mark"
        warnings.warn(f"{text}. If it groups thousands, save without it", CkmapWarning, stacklevel=1)
    return "," if has_comma else "."
