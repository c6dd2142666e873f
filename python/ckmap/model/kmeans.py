"""Seeded k-means for unit vectors, which are alike if their dot product is large."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ckmap.model.checks import IntArray

Vectors = NDArray[np.float32]

_ROUNDS = 10
_BLOCK_ENTRIES = 2**22  # of one product
_STEPS = 2**11  # of an entry: the 24 bits of single precision then hold any sum of products


def kmeans(vectors: Vectors, count: int, seed: int = 0, alike: float = 1.0) -> Vectors:
    """Return up to `count` unit centres [centre, entry] of [vector, entry]. Vectors of zeros are left out.

    There are fewer once every vector's dot product with a starting centre exceeds `alike`.
    """
    vectors = on_lattice(vectors[vectors.any(axis=1)])
    if not len(vectors):
        return vectors
    centres = _spread_out(vectors, count, alike, np.random.default_rng(seed))
    for _ in range(_ROUNDS):
        groups = by_label(np.arange(len(vectors)), nearest(vectors, centres))
        sums = np.array([vectors[members].sum(axis=0) for _, members in groups])
        before, centres = centres, sums / np.linalg.norm(sums, axis=1, keepdims=True)
        if np.array_equal(before, centres):
            break
    return centres


def nearest(vectors: Vectors, centres: Vectors) -> IntArray:
    """Return the [vector] numbers of the most alike of at least one centre."""
    labels, centres = np.empty(len(vectors), np.int64), on_lattice(centres)
    size = max(_BLOCK_ENTRIES // len(centres), 1)
    for first in range(0, len(vectors), size):
        labels[first : first + size] = np.argmax(
            on_lattice(vectors[first : first + size]) @ centres.T, axis=1
        )
    return labels


def by_label(items: IntArray, labels: IntArray) -> Iterator[tuple[int, IntArray]]:
    """Yield each label, in rising order, with its items in theirs."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return zip(values.tolist(), np.split(items[order], starts)[1:], strict=True)


def on_lattice(vectors: Vectors) -> Vectors:
    """Round unit vectors so that their dot products are exact, in whatever order a BLAS adds them up."""
    return np.asarray(np.rint(vectors * _STEPS) / _STEPS, np.float32)


def _spread_out(vectors: Vectors, count: int, alike: float, rng: np.random.Generator) -> Vectors:
    """The start of k-means++: a vector is drawn in proportion to its squared distance from those before."""
    distances, halves = np.ones(len(vectors)), np.einsum("ij,ij->i", vectors, vectors).astype(float) / 2
    chosen: list[int] = []
    while len(chosen) < count and distances.any():
        chosen.append(rng.choice(len(vectors), p=distances / distances.sum()))
        distances = np.clip(halves + halves[chosen[-1]] - vectors @ vectors[chosen[-1]], 0, distances)
        distances[distances < 1 - alike] = 0
    return vectors[chosen]
