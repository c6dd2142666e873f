"""Work out which axis of a stored array is which, and read its slots in ckmap's order."""

import itertools
import math
from collections.abc import Container as Sizes
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers import Container, Variable, reporting_damage
from ckmap.io.reading_options import AXES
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


def fitting_orders(
    shape: tuple[int, ...], orders: list[Order], allowed: Mapping[str, Sizes[int]]
) -> list[Order]:
    """Return the orders that give each axis an allowed size, keeping the first of those that read alike."""
    found: dict[Order, Order] = {}
    for order in orders:
        sizes = axis_sizes(shape, order)
        if sizes is not None and all(sizes.get(axis, 1) in valid for axis, valid in allowed.items()):
            found.setdefault(tuple(axis for axis in order if sizes[axis] > 1), order)
    return list(found.values())


def every_order(name: str) -> list[Order]:
    """Return the possible axis orders of one of a recording's variables, the default first."""
    return list(itertools.permutations(AXES[name]))


class SlotVariable:
    """A stored variable with named axes.

    Attributes:
        shape: in ckmap's order. The slot axis has length one if all slots share the values.
    """

    def __init__(self, container: Container, variable: Variable, name: str, order: Order) -> None:
        self._container, self._variable, self._name = container, variable, name
        self._order = order + tuple(axis for axis in AXES[name] if axis not in order)
        sizes = dict(zip(self._order, variable.shape + (1,) * len(self._order), strict=False))
        self.shape = tuple(sizes[axis] for axis in AXES[name])

    @property
    def streams(self) -> bool:
        """Whether some slots can be read without the others."""
        return self._variable.load_part is not None

    def read_all(self) -> NDArray[Any]:
        """Read every slot."""
        return self._arranged(self._container.read(self._variable), self.shape[0])

    def read(self, slots: IntArray) -> NDArray[Any]:
        """Read the given slots, in the given order."""
        if self.shape[0] == 1:
            return np.broadcast_to(self._whole, (len(slots), *self.shape[1:]))
        distinct, positions = np.unique(slots, return_inverse=True)
        in_order = np.array_equal(distinct, slots)
        if self._variable.load_part is None:
            return self._whole if in_order and len(slots) == self.shape[0] else self._whole[slots]
        count = len(slots) * math.prod(self.shape[1:])
        limits.check_limit(
            count, limits.MAX_SAMPLES, f"{self._container.path}: {self._name}", "samples in memory"
        )
        with reporting_damage(self._container.path):
            values = self._arranged(
                self._variable.load_part(self._order.index("slot"), distinct), len(distinct)
            )
        return values if in_order else values[positions]

    @cached_property
    def _whole(self) -> NDArray[Any]:
        return self.read_all()

    def _arranged(self, stored: NDArray[Any], num_slots: int) -> NDArray[Any]:
        sizes = dict(zip(AXES[self._name], (num_slots, *self.shape[1:]), strict=True))
        padded = stored.reshape([sizes[axis] for axis in self._order])
        return np.ascontiguousarray(padded.transpose([self._order.index(axis) for axis in sizes]))
