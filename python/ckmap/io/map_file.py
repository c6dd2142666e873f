"""The map file: one HDF5 file of flat arrays, laid out as docs/file-formats.md describes."""

import dataclasses
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ckmap.io.atomic import atomic_write
from ckmap.io.containers import PathLike, detect_format, open_container, reporting_damage
from ckmap.io.containers.hdf5 import create_hdf5
from ckmap.io.stored_rows import CHECKSUM_BLOCK, StoredRows, block_checksums, verify
from ckmap.model import AntennaArray, Calibration, FileFormatError, InputError, MapData, checks, limits
from ckmap.model.antenna_array import placed_array
from ckmap.model.cell_table import COLUMNS, RAGGED_GROUPS, CellTable, Column
from ckmap.model.map_data import table_of
from ckmap.model.rows import Rows

FORMAT_NAME = "ckmap-map"
FORMAT_VERSION = 2
# What a file's `features` may name: additions that a reader must not ignore, nor drop in an update.
KNOWN_FEATURES = frozenset({"memory", "element_positions", "unknown_geometry", "calibration"})
IN_MEMORY_BYTES = 2**27  # the paths of a larger file stay on disk until they are looked up

_SETTINGS = ("cell_size", "subcarrier_spacing", "method", "num_paths")
_PANEL = tuple(field.name for field in dataclasses.fields(AntennaArray))
_ARRAY_FEATURES = {"panel": "", "positions": " element_positions", "unknown": " unknown_geometry"}
_INDEX = Column("", "<i8")
_POINT = Column("", "<f8", entry_shape=(3,))
# The parts of a calibration. Complex ones are stored with a last axis of (real, imaginary).
_CALIBRATION = {
    "gains": Column("", "<f8", entry_shape=(2,)),
    "delays": Column("", "<f8", "s"),
    "ripple": Column("", "<f8", entry_shape=(2,)),
    "subcarriers": _INDEX,
    "antenna_order": _INDEX,
    "eigenbeams": Column("", "<f8", entry_shape=(2,)),
    "noise_levels": Column("", "<f8"),
}
_MOST_ENTRIES = {
    "paths": limits.MAX_PATHS,
    "interferers": limits.MAX_INTERFERERS,
    "memories": limits.MAX_PATHS * (limits.MAX_PATHS + 1) // 2,
}
_MOST_CALIBRATION_VALUES = 2 * limits.MAX_SUBCARRIERS * limits.MAX_ANTENNAS
_WRITE_BLOCK = 4096 * CHECKSUM_BLOCK


def save_map(path: PathLike, channel_map: MapData) -> None:
    """Write a map atomically. Equal maps give equal bytes."""
    table, array, calibration = table_of(channel_map), channel_map.array, channel_map.calibration
    attributes = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION}
    attributes |= {name: getattr(channel_map, name) for name in _SETTINGS}
    attributes |= {
        "features": "memory" + _ARRAY_FEATURES[array.kind] + " calibration" * (calibration is not None)
    }
    attributes |= {"self_calibrating": np.uint8(channel_map.self_calibrating)}
    attributes |= {"synchronized": np.uint8(channel_map.synchronized)}
    if channel_map.origin is not None:
        attributes["origin"] = channel_map.origin
    # HDF5 1.8 is the oldest layout that checksums its own metadata.
    with atomic_write(path) as temporary, create_hdf5(temporary, libver=("v108", "v108")) as file:
        for name, value in (attributes | {name: getattr(array, name) for name in _PANEL}).items():
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        _write(file, "subcarriers", channel_map.subcarriers, len(channel_map.subcarriers), _INDEX)
        if array.kind == "positions" and (positions := array.element_positions) is not None:
            _write(file, "element_positions", positions, array.columns, _POINT._replace(unit="wavelength"))
            if array.has_angles:  # for programs that read the paths
                _write(file, "element_coordinates", array.element_coordinates, array.columns, _POINT)
        for name, column in _CALIBRATION.items():
            if calibration is not None and (part := getattr(calibration, name)) is not None:
                part = np.stack([part.real, part.imag], axis=-1) if column.entry_shape else part
                _write(
                    file, f"calibration/{name}", part, len(part), column._replace(entry_shape=part.shape[1:])
                )
        for group, offsets in table.offsets.items():
            _write(file, f"{group}/offsets", offsets, len(offsets), _INDEX)
        for name, column in COLUMNS.items():
            length = len(table) if column.group == "cells" else int(table.offsets[column.group][-1])
            _write(file, f"{column.group}/{name}", table.columns[name], length, column)


def read_map(path: PathLike) -> MapData:
    """Open a map file, as `ckmap.load_map` describes."""
    import h5py

    name = os.fspath(path)
    file_format = detect_format(name)
    if file_format is None:
        raise FileFormatError(f"{name}: expected a ckmap map (HDF5), got a damaged file or another format")
    if file_format in ("hdf5", "matlab73"):
        # One open file serves HDF5 and the later look-ups, so a replacement cannot come between them.
        with Path(name).open("rb") as stream, reporting_damage(name), h5py.File(stream, "r") as file:
            if "format" in file.attrs and _attribute(file, "format") == FORMAT_NAME:
                return _MapReader(name, stream, file).read()
    with open_container(name) as container:
        raise container.error("this is not a ckmap map")


def _write(file: Any, name: str, values: Rows, length: int, column: Column) -> None:
    dataset = file.create_dataset(name, (length, *column.entry_shape), column.dtype, track_times=False)
    if column.unit:
        dataset.attrs["unit"] = np.bytes_(column.unit)
    checksums = []
    for start in range(0, length, _WRITE_BLOCK):
        block = np.ascontiguousarray(values[start : start + _WRITE_BLOCK], column.dtype)
        dataset[start : start + len(block)] = block
        checksums += block_checksums(block)
    file.create_dataset(f"checksums/{name}", data=np.array(checksums, "<u4"), track_times=False)


def _attribute(file: Any, name: str) -> Any:
    value = np.asarray(file.attrs[name])
    item = value.item() if value.size == 1 else None
    return item.decode(errors="replace") if isinstance(item, bytes) else item


class _MapReader:
    """Checks every shape against the cell count before it reads the array."""

    def __init__(self, path: str, stream: BinaryIO, file: Any) -> None:
        self._path, self._stream, self._file = path, stream, file
        self._file_bytes = os.fstat(stream.fileno()).st_size

    def read(self) -> MapData:
        try:
            version = checks.positive_int(_attribute(self._file, "format_version"), "format_version")
            if version > FORMAT_VERSION:
                raise FileFormatError(
                    f"{self._path}: the map has format version {version}, newer than the version "
                    f"{FORMAT_VERSION} that this ckmap reads. Upgrade ckmap to open it"
                )
            features = _attribute(self._file, "features") if "features" in self._file.attrs else ""
            if unknown := set(str(features).split()) - KNOWN_FEATURES:
                raise FileFormatError(
                    f"{self._path}: the map comes from a newer ckmap, and holds "
                    f"{', '.join(sorted(unknown))}, which this one does not know. Upgrade ckmap to open it"
                )
            num_subcarriers = self._length("subcarriers", limits.MAX_SUBCARRIERS)
            return MapData(
                self._table(),
                array=self._array(str(features).split()),
                subcarriers=self._rows("subcarriers", num_subcarriers, _INDEX)[:],
                synchronized="synchronized" in self._file.attrs
                and bool(_attribute(self._file, "synchronized")),
                calibration=self._calibration() if "calibration" in str(features).split() else None,
                self_calibrating="self_calibrating" not in self._file.attrs
                or bool(_attribute(self._file, "self_calibrating")),
                origin=self._file.attrs.get("origin"),
                **{name: _attribute(self._file, name) for name in _SETTINGS},
            )
        except FileFormatError:
            raise
        except InputError as error:
            raise FileFormatError(f"{self._path}: the map is damaged: {error}") from None

    def _array(self, features: list[str]) -> AntennaArray:
        panel = AntennaArray(**{name: _attribute(self._file, name) for name in _PANEL})
        if "unknown_geometry" in features:
            return AntennaArray.unknown(panel.num_antennas, panel.polarizations)
        if "element_positions" in features:
            positions = self._rows("element_positions", panel.columns * panel.rows, _POINT)[:]
            return placed_array(positions, panel.polarizations)
        return panel

    def _calibration(self) -> Calibration:
        parts = {}
        for name, column in _CALIBRATION.items():
            if (path := f"calibration/{name}") in self._file or name == "gains":
                shape = self._file[path].shape
                limits.check_limit(self._file[path].size, _MOST_CALIBRATION_VALUES, path, "values")
                if not shape or (column.entry_shape and (len(shape) < 2 or shape[-1] != 2)):
                    raise InputError(f"{path}: expected more axes, got shape {shape}")
                values = self._rows(path, shape[0], column._replace(entry_shape=shape[1:]))[:]
                parts[name] = values[..., 0] + 1j * values[..., 1] if column.entry_shape else values
        return Calibration(**parts)

    def _table(self) -> CellTable:
        lengths = {"cells": self._length("cells/indices", limits.MAX_CELLS)}
        offsets = {}
        for group, name in RAGGED_GROUPS.items():
            bounds = _INDEX._replace(required=COLUMNS[name].required or group in self._file)
            offsets[group] = self._rows(f"{group}/offsets", lengths["cells"] + 1, bounds)[:]
            counts = np.diff(offsets[group])
            if offsets[group][0] != 0 or ((counts < 0) | (counts > _MOST_ENTRIES[group])).any():
                raise InputError(
                    f"{group}/offsets: expected a rise from 0 in steps of 0 to {_MOST_ENTRIES[group]}"
                )
            lengths[group] = int(offsets[group][-1])
        columns = {
            name: self._rows(f"{column.group}/{name}", lengths[column.group], column)
            for name, column in COLUMNS.items()
        }
        return CellTable(columns, offsets)

    def _length(self, name: str, limit: int) -> int:
        length: int = self._file[name].shape[0]
        limits.check_limit(length, limit, name, "entries")
        return length

    def _rows(self, name: str, length: int, column: Column) -> Rows:
        if (
            not column.required
            and name not in self._file
            and (not length or column.group not in RAGGED_GROUPS)
        ):
            return np.zeros((length, *column.entry_shape), column.dtype)
        dataset = self._dataset(name, (length, *column.entry_shape))
        checksums = None
        if "checksums" in self._file:  # other programs may leave them out
            checksums = self._dataset(f"checksums/{name}", (-(-length // CHECKSUM_BLOCK),))[()]
        on_demand = (
            column.group in RAGGED_GROUPS and self._file_bytes > IN_MEMORY_BYTES and hasattr(os, "pread")
        )
        # A file that was repacked with compression has no offset to read at.
        if on_demand and length and dataset.dtype == column.dtype and dataset.id.get_offset() is not None:
            return StoredRows(self._stream, dataset, checksums, self._path)
        limits.check_limit(dataset.size, limits.MAX_SAMPLES, name, "values in memory")
        values: NDArray[Any] = dataset[()].astype(column.dtype, copy=False)
        if checksums is not None:
            verify(values, checksums, self._path, name)
        if not column.optional:
            checks.check_finite(values, name)
        return values

    def _dataset(self, name: str, shape: tuple[int, ...]) -> Any:
        dataset = self._file[name]
        if dataset.shape != shape or dataset.dtype.kind not in "iuf":
            raise InputError(
                f"{name}: expected numbers of shape {shape}, got {dataset.dtype} {dataset.shape}"
            )
        if dataset.external or (dataset.size and dataset.id.get_storage_size() == 0):
            raise InputError(f"{name}: the file does not hold its values")
        return dataset
