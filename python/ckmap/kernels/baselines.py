"""The kernels of the baselines: matching pursuit on a delay-angle grid, and TMP's denoiser."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckmap.kernels.loader import core
from ckmap.model import InputError, checks, limits
from ckmap.model.checks import ComplexArray, FloatArray


class Pursuit(NamedTuple):
    """What `matching_pursuit` found, in the order in which it found it."""

    atoms: NDArray[np.int32]  # [path, (delay, horizontal, vertical)] grid indices
    gains: ComplexArray  # [path, snapshot] least-squares gains of the unit-norm atoms
    explained_energy: float


class DenoisedTaps(NamedTuple):
    """The posterior of `denoise_taps`. The last three are sums over the beams, given an open gate."""

    means: ComplexArray  # [..., beam]
    variances: FloatArray  # [...] averaged over the beams
    gates: FloatArray  # [...] probability that the tap is not silent
    support: FloatArray  # [...] expected number of non-zero beams
    energy: FloatArray  # [...] their expected energy
    transitions: FloatArray  # [..., from, to] expected counts, with 1 for non-zero


def matching_pursuit(
    correlations: ArrayLike,
    delay_overlaps: ArrayLike,
    column_responses: ArrayLike,
    row_responses: ArrayLike,
    max_paths: int,
    stop_level: float = 0.0,
) -> Pursuit:
    """Orthogonal matching pursuit over all products of a delay, a column and a row response of unit norm.

    Args:
        correlations: [snapshot, column, row, delay] inner products of the delay responses with each
            antenna's signal, scaled to be of order one. The snapshots share one support.
        delay_overlaps: [2 delays - 1]; entry `delays - 1 + k` is a[d + k]^H a[d].
        column_responses: [column, horizontal grid point].
        row_responses: [row, vertical grid point].
        max_paths: the most atoms to take.
        stop_level: stop once no atom's squared correlation, summed over the snapshots, exceeds it.
    """
    given = {
        "correlations": (correlations, 4),
        "delay_overlaps": (delay_overlaps, 1),
        "column_responses": (column_responses, 2),
        "row_responses": (row_responses, 2),
    }
    signals, overlaps, columns, rows = (
        _with_axes(value, name, axes) for name, (value, axes) in given.items()
    )
    atoms = signals.shape[-1] * columns.shape[1] * rows.shape[1]
    limits.check_limit(atoms, limits.MAX_SAMPLES, "dictionary", "atoms")
    max_paths = checks.bounded_int(max_paths, "max_paths", 0, limits.MAX_PATHS)
    return Pursuit(*core.matching_pursuit(signals, overlaps, columns, rows, max_paths, stop_level))


def denoise_taps(
    observed: ArrayLike,
    noise_variances: ArrayLike,
    slab_variances: ArrayLike,
    switch_on: ArrayLike,
    switch_off: ArrayLike,
    gates: ArrayLike,
) -> DenoisedTaps:
    """Denoise [..., beam] taps under a gated Bernoulli-Gaussian prior whose support is a Markov chain.

    The other arguments broadcast to [...]: the variances of the white noise and of a non-zero beam, the
    chain's probabilities of turning on and off from one beam to the next, and that of an open gate.
    """
    taps = np.atleast_1d(checks.as_complex_array(observed, "observed"))
    *shape, beams = taps.shape
    parameters = np.empty((*shape, 5))
    names = ("noise_variances", "slab_variances", "switch_on", "switch_off", "gates")
    for index, value in enumerate((noise_variances, slab_variances, switch_on, switch_off, gates)):
        numbers = checks.as_real_array(value, names[index])
        try:
            parameters[..., index] = numbers
        except ValueError:
            raise InputError(f"{names[index]}: expected shape {tuple(shape)}, got {numbers.shape}") from None
    means, summary = core.denoise_taps(taps.reshape(parameters.size // 5, beams), parameters.reshape(-1, 5))
    variances, open_gates, support, energy = summary[:, :4].T.reshape(4, *shape)
    transitions = summary[:, 4:].reshape(*shape, 2, 2)
    return DenoisedTaps(means.reshape(taps.shape), variances, open_gates, support, energy, transitions)


def _with_axes(value: ArrayLike, name: str, axes: int) -> ComplexArray:
    array = checks.as_complex_array(value, name)
    if array.ndim != axes or array.size == 0:
        raise InputError(f"{name}: expected {axes} axes, none of them empty, got shape {array.shape}")
    return array
