"""Recognise the columns of a table that hold positions, and read one coordinate."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from ckmap.io.csv_table import parse_number
from ckmap.model import InputError

SPREADSHEET_ERROR = re.compile(r"#N/?[AV]|#[A-Z/0]+[!?]")

# Spanish "longitud" and German "Länge" also mean a length, so a name counts only with its partner.
_NAMES = {
    "latitude": {"lat", "latitude", "latitud", "latitudine", "breite", "breitengrad"},
    "longitude": {"lon", "lng", "long", "longitude", "longitud", "longitudine", "länge", "längengrad"},
    "x": {"x", "east", "easting"},
    "y": {"y", "north", "northing"},
}
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
_METRES |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
_DEGREES = dict.fromkeys(("deg", "degree", "degrees", "grad"), 1.0) | {"e7": 1e-7}
_DEGREES |= dict.fromkeys(("rad", "radians"), 180 / math.pi)
_FILLERS = {"pos", "position", "coord", "coordinate", "gps", "gnss", "utm", "wgs84", "decimal", "dd", "in"}
_NOT_POSITIONS = {"err", "error", "acc", "accuracy", "accel", "std", "sigma", "vel", "velocity", "speed"}
_NOT_POSITIONS |= {"gyro", "mag", "dir", "direction", "ref", "hemisphere"}
_NO_VALUE = {"", "nan", "na", "n/a", "null", "none", "-", "--", "inf", "-inf"}
_HEMISPHERES = ({"N": 1, "S": -1}, {"E": 1, "O": 1, "W": -1})
_SEXAGESIMAL = re.compile(
    r"([+-]?)(\d+) *[°º\ufffd:] *(\d+(?:[.,]\d+)?) *['\u2032\u2019:]? *(\d+(?:[.,]\d+)?)? *[\"'\u2032\u201d]*"
)


class Columns(NamedTuple):
    """Where the two coordinates are: (x, y), or (latitude, longitude) if `in_degrees`."""

    indices: tuple[int, ...]
    in_degrees: bool = False
    scales: tuple[float, ...] = (1.0, 1.0)
    hemispheres: tuple[int | None, ...] = (None, None)  # columns of N or S, and of E or W

    def with_units(self, cells: list[str]) -> "Columns":
        """Apply the units that a header or a row of units names in the two columns."""
        units, scales = _DEGREES if self.in_degrees else _METRES, []
        for axis, (index, scale) in enumerate(zip(self.indices, self.scales, strict=True)):
            words = _words(cells[index])
            scale = next((units[word] for word in words if word in units), scale)
            scales.append(-abs(scale) if self.in_degrees and "sw"[axis] in words[1:] else scale)
        return self._replace(scales=tuple(scales))

    def coordinate(self, cells: list[str], axis: int, decimal_mark: str) -> float | None:
        """Return one coordinate of a row: NaN if the row has none, and None if it is not a number."""
        text = unicodedata.normalize("NFKC", cells[self.indices[axis]].replace("º", "°"))
        text = text.replace("\u2212", "-").removeprefix("'").removeprefix("=").removeprefix('"').strip()
        if text.casefold() in _NO_VALUE or SPREADSHEET_ERROR.fullmatch(text):
            return math.nan
        if text.endswith(("-", ")")):  # an accountant's negative number
            text = "-" + text.removeprefix("(")[:-1]
        sign, scale, signs = 1, self.scales[axis], _HEMISPHERES[axis]
        if not self.in_degrees:
            value = parse_number(text.removesuffix('"').removesuffix("m").strip(), decimal_mark)
            return None if value is None else value * scale
        if (column := self.hemispheres[axis]) is not None and column < len(cells):
            sign = signs.get(cells[column][:1].upper(), 1)
        if (letter := text[-1].upper()) in signs or (letter := text[0].upper()) in signs:
            sign, scale, text = signs[letter], abs(scale), text.upper().strip(f"{letter} ")
        if match := _SEXAGESIMAL.fullmatch(text):
            degrees, minutes, seconds = (
                float((part or "0").replace(",", ".")) for part in match.groups()[1:]
            )
            value = (-1 if match[1] == "-" else 1) * (degrees + minutes / 60 + seconds / 3600)
        elif (value := parse_number(text.rstrip('°\ufffd" '), decimal_mark)) is None:
            return None
        return (value if sign > 0 else -abs(value)) * scale


def find_columns(header: list[str], chosen: Mapping[str, str | None]) -> Columns | None:
    """Return the columns that `chosen` names, or else those of the usual names, or None."""
    words = [_words(cell) for cell in header]
    if "latitude" in chosen or "longitude" in chosen:
        roles, in_degrees = ("latitude", "longitude"), True
        found = [_named(words, name) if (name := chosen.get(r)) else _usual(words, r) for r in roles]
    elif pair := chosen.get("positions"):
        found = [_named(words, name) for name in pair.split(",", 1)]
        if len(found) != 2:
            raise InputError(f"variables: expected two columns for positions, as in x,y, got {pair!r}")
        degrees = [[i for i in _usual(words, r) if [i] in found] for r in ("latitude", "longitude")]
        found, in_degrees = (degrees, True) if all(degrees) else (found, False)
    else:
        found = [_usual(words, role) for role in ("latitude", "longitude")]
        if not (in_degrees := all(found) and found[0] != found[1]):
            found = [_usual(words, role) for role in ("x", "y")]
    if not all(found) or found[0] == found[1]:
        return None
    if several := next((indices for indices in found if len(indices) > 1), None):
        raise InputError(
            f"the columns {' and '.join(repr(header[index]) for index in several)} could both be meant. "
            "Choose two with the variables option (--variable positions=COLUMN,COLUMN)"
        )
    indices = tuple(index for (index,) in found)
    hemispheres = tuple(
        _hemisphere_column(words, role, letters)
        for role, letters in (("latitude", "ns"), ("longitude", "ew"))
    )
    return Columns(indices, in_degrees, hemispheres=hemispheres).with_units(header)


def _words(cell: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", cell))
    return re.findall(r"[^\W_]+", text.casefold())


def _named(words: list[list[str]], name: str) -> list[int]:
    return [index for index, cell in enumerate(words) if "".join(cell) == "".join(_words(name))]


def _usual(words: list[list[str]], role: str) -> list[int]:
    """The columns that bear a role's name: with nothing but units and fillers if there are such."""
    harmless = _NAMES[role] | _FILLERS | _METRES.keys() | _DEGREES.keys() | set("nsew")
    bearing = [
        i for i, cell in enumerate(words) if _NAMES[role] & set(cell) and not _NOT_POSITIONS & set(cell)
    ]
    joined = [i for i, cell in enumerate(words) if _is_run_together("".join(cell), role)]
    return [index for index in bearing if harmless >= set(words[index])] or joined or bearing


def _is_run_together(text: str, role: str) -> bool:
    """Whether a name such as POSX or gpslatitudedeg is the role's, with its word breaks lost."""
    names, extras = ("|".join(group) for group in (_NAMES[role], {*_FILLERS, "m", "deg", "degrees"}))
    return re.fullmatch(f"({extras})?({names})({extras})?", text) is not None


def _hemisphere_column(words: list[list[str]], role: str, letters: str) -> int | None:
    names = {letters, f"{letters}indicator"}
    names |= {name + end for name in _NAMES[role] for end in ("dir", "direction", "ref", "hemisphere")}
    return next(
        (index for index, cell in enumerate(words) if "".join(cell).removeprefix("gps") in names), None
    )
