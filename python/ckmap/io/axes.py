"""Work out which axis of a stored array is which, and read its slots in ckmap's order."""

import itertools
import math
from collections.abc import Container as Sizes
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers import Container, Variable, reporting_damage
from ckmap.io.containers.base import Gaps
from ckmap.io.containers.complex_parts import join_parts
from ckmap.io.reading_options import IQ
from ckmap.model import limits
from ckmap.model.checks import IntArray

Order = tuple[str, ...]


def axis_sizes(shape: tuple[int, ...], order: Order) -> dict[str, int] | None:
    """Name the axes of `shape`, or return None if it has too many.

    MATLAB drops trailing axes of length one and pads vectors to matrices, so both are allowed.
    """
    if any(size != 1 for size in shape[len(order) :]):
        return None
    return dict(zip(order, shape + (1,) * len(order), strict=False))


def readings(
    shape: tuple[int, ...], orders: Iterable[Order], allowed: Mapping[str, Sizes[int]]
) -> Iterator[tuple[Order, Order]]:
    """Yield each way to name the axes longer than one that gives every axis an allowed size.

    Each comes once, after the first order that leads to it. Axes of length one may be anywhere or absent,
    but an order taken word for word comes before its other readings.
    """
    lengths, seen = [size for size in shape if size != 1], set()
    for order in orders:
        literal = tuple(axis for axis, size in zip(order, shape, strict=False) if size != 1)
        for names in (literal, *itertools.combinations(order, len(lengths))):
            sizes = dict(zip(names, lengths, strict=False))
            fits = all(sizes.get(axis, 1) in valid for axis, valid in allowed.items())
            if fits and len(names) == len(lengths) and names not in seen:
                seen.add(names)
                yield order, names


class SlotVariable:
    """A stored variable with named axes.

    Args:
        names: of the variable's axes that are longer than one.
        axes: the order to return.

    Attributes:
        shape: in the order of `axes`. The slot axis has length one if all slots share the values.
    """

    def __init__(self, container: Container, variable: Variable, names: Order, axes: Order) -> None:
        self._container, self.variable, self.names = container, variable, names
        stored = dict(zip(names, (axis for axis, n in enumerate(variable.shape) if n != 1), strict=True))
        self._slot_axis = stored.get("slot")
        self._sizes = {name: variable.shape[axis] for name, axis in stored.items()}
        self._axes = (IQ, *axes) if IQ in names else axes
        self._limit = limits.MAX_SAMPLES * self._sizes.get(IQ, 1)
        self.shape = tuple(self._sizes.get(axis, 1) for axis in axes)

    @property
    def streams(self) -> bool:
        """Whether some slots can be read without the others."""
        return self.variable.load_part is not None

    def gaps(self) -> Gaps | None:
        """Return how much of each slot the file holds, or None if it holds all."""
        with reporting_damage(self._container.path):
            gaps = self.variable.gaps(self._slot_axis or 0) if self.variable.shape else None
        if gaps is None or self._slot_axis is not None:
            return gaps
        return Gaps(gaps.stored.mean(keepdims=True), gaps.cause)

    def read_all(self) -> NDArray[Any]:
        """Read every slot."""
        return self._arranged(self._container.read(self.variable, self._limit), self.shape[0])

    def read(self, slots: IntArray) -> NDArray[Any]:
        """Read the given slots, in the given order."""
        if self._slot_axis is None:
            return np.broadcast_to(self._whole, (len(slots), *self.shape[1:]))
        distinct, positions = np.unique(slots, return_inverse=True)
        in_order = np.array_equal(distinct, slots)
        if self.variable.load_part is None:
            return self._whole if in_order and len(slots) == self.shape[0] else self._whole[slots]
        count, path = len(slots) * math.prod(self.shape[1:]), self._container.path
        limits.check_limit(count, limits.MAX_SAMPLES, f"{path}: {self.variable.name}", "samples in memory")
        with reporting_damage(path):
            values = self._arranged(self.variable.load_part(self._slot_axis, distinct), len(distinct))
        return values if in_order else values[positions]

    @cached_property
    def _whole(self) -> NDArray[Any]:
        return self.read_all()

    def _arranged(self, stored: NDArray[Any], num_slots: int) -> NDArray[Any]:
        order = self.names + tuple(axis for axis in self._axes if axis not in self.names)
        sizes = self._sizes | {"slot": num_slots}
        padded = stored.reshape([sizes.get(axis, 1) for axis in order])
        values = padded.transpose([order.index(axis) for axis in self._axes])
        return join_parts(*values) if IQ in self.names else np.ascontiguousarray(values)
