"""Read a recording a block at a time, with every slot in its place."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ckmap.io.recording_reader import RecordingReader
from ckmap.model import InputError, Recording
from ckmap.model.checks import FloatArray, IntArray


def read_blocks(reader: RecordingReader, size: int, somewhere: FloatArray | None) -> Iterator[Recording]:
    """Yield blocks of `size` slots, in which each bad slot is silent.

    Args:
        somewhere: for a method that needs positions. A slot without one is then bad, and is put here.
    """
    is_unplaced = np.isnan(reader.positions).reshape(reader.num_slots, -1).any(axis=1)
    is_wanted = np.ones(reader.num_slots, bool)
    if somewhere is None:
        reader.note_missing_positions("estimated")
    else:
        cause = "skipped, since this method needs a position, which is missing or far off"
        reader.notes.add(reader.path, np.flatnonzero(is_unplaced & reader.is_stored), cause)
        reader.positions = np.where(np.isnan(reader.positions), somewhere, reader.positions)
        is_wanted[is_unplaced] = False
    any_sound = False
    for start in range(0, reader.num_slots, size):
        slots = np.arange(start, min(start + size, reader.num_slots))
        kept, sound = reader.read_sound(slots[is_wanted[slots]])
        any_sound |= sound is not None
        if not any_sound and start + size >= reader.num_slots:
            raise InputError(f"no slot is left. {reader.notes.latest}")
        yield sound if sound and len(kept) == len(slots) else _padded(reader, slots, kept, sound, somewhere)


def _padded(
    reader: RecordingReader,
    slots: IntArray,
    kept: IntArray,
    sound: Recording | None,
    somewhere: FloatArray | None,
) -> Recording:
    band, array = len(reader.subcarriers), reader.array
    symbols = () if reader.symbol_times is None else (len(reader.symbol_times),)
    ports = (reader.num_ports,) * len(symbols)
    signals: dict[str, Any] = {
        "received": np.zeros((len(slots), *symbols, band, array.num_antennas), np.complex64),
        "pilots": np.ones((len(slots), *ports, *symbols, band), np.complex64),
    }
    for name in ("received", "pilots", "interferer_pilots", "channels"):
        if (values := getattr(sound, name, None)) is not None:
            signals[name] = np.full((len(slots), *values.shape[1:]), name == "pilots", values.dtype)
            signals[name][np.isin(slots, kept)] = values
    positions = reader.positions[slots]
    if somewhere is not None:
        positions[~reader.is_stored[slots]] = somewhere
    settings = {name: getattr(reader, name) for name in ("subcarrier_spacing", "subcarriers", "symbol_times")}
    return Recording(**signals, positions=positions, array=array, **settings)
