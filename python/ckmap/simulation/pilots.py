"""Pilot sequences of unit mean power."""

import math

import numpy as np
from numpy.typing import NDArray

from ckmap.model import InputError

PILOT_KINDS = ("random-phase", "qpsk", "zadoff-chu", "16-qam")


def draw_pilots(kind: str, shape: tuple[int, int, int], rng: np.random.Generator) -> NDArray[np.complex64]:
    """``[slot, transmitter, subcarrier]`` pilots of one of ``PILOT_KINDS``."""
    pilots: NDArray[np.complex128]
    if kind == "zadoff-chu":
        pilots = np.broadcast_to(_zadoff_chu(shape[1], shape[2], rng), shape)
    elif kind == "random-phase":
        pilots = np.exp(2j * np.pi * rng.random(shape))
    else:
        levels = np.array([-1.0, 1.0] if kind == "qpsk" else [-3.0, -1.0, 1.0, 3.0])
        pilots = (rng.choice(levels, shape) + 1j * rng.choice(levels, shape)) / np.sqrt(
            2 * np.mean(levels**2)
        )
    return pilots.astype(np.complex64)


def largest_odd_prime(limit: int) -> int:
    """The largest that is at most ``limit``, or zero."""
    return next((p for p in range(limit, 2, -1) if all(p % q for q in range(2, math.isqrt(p) + 1))), 0)


def _zadoff_chu(transmitters: int, length: int, rng: np.random.Generator) -> NDArray[np.complex128]:
    """A root of its own for each transmitter, on the largest prime that fits, extended cyclically."""
    prime = largest_odd_prime(length)
    if prime <= transmitters:
        raise InputError(
            f"pilots: expected enough subcarriers for {transmitters} distinct Zadoff-Chu roots, got {length}"
        )
    roots = 1 + rng.choice(prime - 1, (transmitters, 1), replace=False)
    n = np.arange(length) % prime
    return np.asarray(np.exp(-1j * np.pi * (roots * n * (n + 1) % (2 * prime)) / prime))
