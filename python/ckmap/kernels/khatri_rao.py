"""The Khatri-Rao Gram matrix and the MMSE-IRC estimator. Nothing of size NM x NM or NM x L is formed."""

import numpy as np
from numpy.typing import ArrayLike

from ckmap.kernels import arguments
from ckmap.kernels.loader import core
from ckmap.model import AntennaArray, Paths, checks, limits
from ckmap.model.antenna_array import is_uniform
from ckmap.model.checks import ComplexArray


def array_counts(array: AntennaArray) -> tuple[int, int, int] | tuple[int, int, int, list[list[float]]]:
    """Return an array as the compiled module takes it."""
    counts = array.columns, array.rows, array.polarizations
    return counts if is_uniform(array) else (*counts, array.element_coordinates.tolist())


def khatri_rao_gram(
    delay_vectors: ArrayLike, spatial_vectors: ArrayLike, covariance: ArrayLike
) -> ComplexArray:
    """Return (B^H Q^-1 B) .* (A^H A) as [path, path].

    Args:
        delay_vectors: [subcarrier, path], A.
        spatial_vectors: [antenna, path], B.
        covariance: [antenna, antenna], Q, positive definite.
    """
    delays = arguments.complex_values(delay_vectors, "delay_vectors", ("subcarrier", "path"))
    limits.check_limit(delays.shape[1], 4 * limits.MAX_PATHS, "delay_vectors", "paths")
    spatial = arguments.complex_values(spatial_vectors, "spatial_vectors", ("antenna", delays.shape[1]))
    disturbance = arguments.hermitian(covariance, "covariance", len(spatial))
    (delays, a), (spatial, b), (disturbance, q) = map(arguments.rescaled, (delays, spatial, disturbance))
    gram = core.khatri_rao_gram(delays, spatial, disturbance).astype(np.complex128)
    gram *= a * a * b * b / q
    return arguments.finite_result(gram, "covariance")


def mmse_irc(
    observed: ArrayLike,
    paths: Paths,
    covariance: ArrayLike,
    subcarrier_spacing: float,
    subcarriers: ArrayLike | None = None,
) -> tuple[ComplexArray, float]:
    """Return C (C + Q (x) I)^-1 r, with C the covariance of the paths, and its posterior variance per entry.

    Args:
        observed: [subcarrier, antenna], r: one slot's received signal over its pilots.
        paths: the cell's paths.
        covariance: [antenna, antenna], Q = E[w w^H] of the disturbance in `observed`, positive definite.
        subcarrier_spacing: hertz.
        subcarriers: [subcarrier] indices. Default: 0 .. N - 1.
    """
    checks.check_type(paths, "paths", Paths)
    limits.check_limit(len(paths), limits.MAX_PATHS, "paths", "paths")
    slot = arguments.complex_values(observed, "observed", ("subcarrier", paths.array.num_antennas))
    checks.positive_int(len(slot), "observed", limits.MAX_SUBCARRIERS)
    indices = checks.as_subcarriers(range(len(slot)) if subcarriers is None else subcarriers, "subcarriers")
    arguments.require_shape(indices, "subcarriers", (len(slot),))
    disturbance = arguments.hermitian(covariance, "covariance", slot.shape[1])
    spacing = checks.positive_float(subcarrier_spacing, "subcarrier_spacing")

    estimator = core.Estimator(
        array_counts(paths.array), spacing, indices, indices, False, False, False, exact=True
    )
    size, level = arguments.scale_of(slot), arguments.scale_of(disturbance)
    cell = estimator.prepare(paths.delays, paths.spatial_frequencies, paths.powers / level, 0.0, 0)
    channel, variance = estimator.estimate_with_covariance(cell, slot / size, disturbance / level)
    return arguments.finite_result(channel.astype(np.complex128) * size, "covariance"), variance * level
