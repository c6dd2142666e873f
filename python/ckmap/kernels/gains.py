"""The Gaussian update of path gains, and the block-sparse denoiser of an interferer's gains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ckmap.kernels import arguments
from ckmap.kernels.loader import core
from ckmap.model import InputError, checks
from ckmap.model.checks import ComplexArray, FloatArray

_VARIANCE_RANGE = (1e-100, 1e100)


class Gaussians(NamedTuple):
    """Independent complex Gaussians, one for each gain."""

    means: ComplexArray
    variances: FloatArray


class Denoised(NamedTuple):
    """What the block-sparse prior makes of one interferer's gains."""

    activity: float  # the probability that the block is on, the paper's lambda^post
    posterior: Gaussians
    extrinsic: Gaussians  # the posterior over the incoming messages


def update_gains(
    gram: ArrayLike, correlation: ArrayLike, noise_variance: float, prior: tuple[ArrayLike, ArrayLike]
) -> Gaussians:
    """Return the marginals of the joint posterior of beta, for y = Psi beta + white noise.

    Args:
        gram: [path, path] E[Psi^H Psi], over the paths of the user and of the interferers.
        correlation: [path] E[Psi]^H y.
        noise_variance: the paper's gamma.
        prior: [path] means and variances. Each precision is raised by 1e-6 of the path's Gram entry over the
            noise variance, which keeps coinciding paths solvable.
    """
    matched = arguments.complex_values(correlation, "correlation", ("path",))
    products = arguments.hermitian(gram, "gram", len(matched))
    noise = checks.positive_float(noise_variance, "noise_variance")
    means, variances = _gaussians(prior, "prior", len(matched))
    # In units of each gain's own posterior deviation, nothing can leave single precision's range.
    unit = (np.abs(products.diagonal()) / noise + 1 / variances) ** -0.5
    pull = (matched / noise + means / variances) * unit
    size = arguments.scale_of(pull)
    mean, variance = core.update_gains(
        products * np.outer(unit, unit / noise), pull / size, np.minimum(variances / unit**2, 1e30)
    )
    return Gaussians(arguments.finite_result(mean[0] * (unit * size), "correlation"), variance * unit**2)


def denoise_block(
    incoming: tuple[ArrayLike, ArrayLike],
    power: float,
    sparsity: float,
    previous: tuple[ArrayLike, ArrayLike] | None = None,
) -> Denoised:
    """Apply the prior (1 - sparsity) delta + sparsity CN(0, power I) to the gains of one interferer.

    Args:
        incoming: [path] means and variances of the messages from the likelihood.
        power: the variance of a gain if the interferer is on.
        sparsity: the probability that it is on, the paper's lambda.
        previous: the extrinsic messages to keep where a new variance would be negative.
            Default: CN(0, power).
    """
    means, variances = _gaussians(incoming, "incoming", "path")
    power = arguments.real_number(power, "power", *_VARIANCE_RANGE)
    if previous is None:
        previous = np.zeros(len(means)), np.full(len(means), power)
    sparsity = arguments.real_number(sparsity, "sparsity", 0, 1)
    activity, posterior, extrinsic = core.denoise_block(
        means, variances, power, sparsity, *_gaussians(previous, "previous", len(means))
    )
    arguments.finite_result(np.concatenate([*posterior, *extrinsic]), "incoming")
    # A block that is certainly off has no variance at all, which the other kernels would refuse.
    message = Gaussians(extrinsic[0], np.clip(extrinsic[1], *_VARIANCE_RANGE))
    return Denoised(activity, Gaussians(*posterior), message)


def _gaussians(pair: tuple[ArrayLike, ArrayLike], name: str, count: int | str) -> Gaussians:
    try:
        given_means, given_variances = pair
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected a pair (means, variances), got {type(pair).__name__}") from None
    means = arguments.complex_values(given_means, f"{name} means", (count,))
    variances = arguments.real_values(given_variances, f"{name} variances", *_VARIANCE_RANGE)
    arguments.require_shape(variances, f"{name} variances", means.shape)
    return Gaussians(means, variances)
