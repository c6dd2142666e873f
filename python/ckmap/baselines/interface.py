"""The signature that all baselines share, and the simplest of them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ckmap.model import InputError, MapData, Recording
from ckmap.model.checks import ComplexArray, check_type
from ckmap.model.recording import check_plain
from ckmap.simulation import Reception

_Known = TypeVar("_Known")


@dataclass(frozen=True)
class Knowledge:
    """What an estimator may know besides the slots that it estimates. Each takes only what it needs.

    Attributes:
        channel_map: a map that holds the slots' cells.
        history: earlier slots of the same cell, such as those that the map was built from.
        truth: the simulator's account of the slots, for the genie.
    """

    channel_map: MapData | None = None
    history: Recording | None = None
    truth: Reception | None = None


Estimator = Callable[[Recording, Knowledge], ComplexArray]
NOTHING = Knowledge()


def least_squares(recording: Recording, knowledge: Knowledge = NOTHING) -> ComplexArray:
    """Divide by the pilots. The NMSE is minus the SINR if they have constant modulus."""
    check_type(recording, "recording", Recording)
    check_plain(recording, "least squares", divides=True)
    return np.asarray(recording.received / recording.pilots[..., None], recording.received.dtype)


def required(knowledge: Knowledge, name: str, kind: type[_Known]) -> _Known:
    """Return a field of `knowledge` that an estimator cannot do without."""
    if not isinstance(knowledge, Knowledge):
        raise InputError(f"knowledge: expected a ckmap.baselines.Knowledge, got {type(knowledge).__name__}")
    value = getattr(knowledge, name)
    if not isinstance(value, kind):
        raise InputError(f"knowledge.{name}: expected a {kind.__name__}, got {type(value).__name__}")
    return value


def check_same_setting(recording: Recording, other: Recording | MapData, name: str, *fields: str) -> None:
    """Refuse side information from another array, numerology or further `fields`."""
    for field in ("array", "subcarrier_spacing", *fields):
        expected, got = getattr(recording, field), getattr(other, field)
        if not np.array_equal(expected, got):
            with np.printoptions(threshold=6):
                raise InputError(f"{name}: expected the recording's {field}, {expected}, got {got}")
