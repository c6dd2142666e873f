"""Seeded k-means for unit vectors, which are alike if their dot product is large."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ckmap.model.checks import IntArray

Vectors = NDArray[np.float32]

_ROUNDS = 10
_BLOCK_ENTRIES = 2**22  # of one product
_SAME = 1e-5  # rounding of a dot product


def kmeans(vectors: Vectors, count: int, seed: int = 0) -> Vectors:
    """Return up to `count` unit centres [centre, entry] of [vector, entry]. Vectors of zeros are left out."""
    vectors = vectors[vectors.any(axis=1)]
    if not len(vectors):
        return vectors
    centres = _spread_out(vectors, count, np.random.default_rng(seed))
    for _ in range(_ROUNDS):
        labels = nearest(vectors, centres)
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        sums = np.array([vectors[members].sum(axis=0) for members in groups])
        before, centres = centres, sums / np.linalg.norm(sums, axis=1, keepdims=True)
        if np.array_equal(before, centres):
            break
    return centres


def nearest(vectors: Vectors, centres: Vectors) -> IntArray:
    """Return the [vector] numbers of the most alike of at least one centre."""
    labels = np.empty(len(vectors), np.int64)
    size = max(_BLOCK_ENTRIES // len(centres), 1)
    for first in range(0, len(vectors), size):
        labels[first : first + size] = np.argmax(vectors[first : first + size] @ centres.T, axis=1)
    return labels


def _spread_out(vectors: Vectors, count: int, rng: np.random.Generator) -> Vectors:
    """The start of k-means++: a vector is drawn in proportion to its squared distance from those before."""
    distances = np.ones(len(vectors))
    chosen: list[int] = []
    while len(chosen) < count and distances.max() > _SAME:
        chosen.append(rng.choice(len(vectors), p=distances / distances.sum()))
        distances = np.clip(1 - vectors @ vectors[chosen[-1]], 0, distances)
    return vectors[chosen]
