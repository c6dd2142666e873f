"""The Gaussian gain update against dense conditioning, and the block denoiser against integration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmap import InputError, kernels
from ckmap.kernels.loader import core

quick = settings(max_examples=30, derandomize=True, database=None, deadline=None)
seeds = st.integers(0, 2**32)
SIZES = [0, 1, 2, 15, 16, 17, 33, 120]


def update(dictionary, observed, noise, prior):
    adjoint = dictionary.conj().T
    return kernels.update_gains(adjoint @ dictionary, adjoint @ observed, noise, prior)


def conditioned(dictionary, observed, noise, prior):
    """Conditions in the space of the observations, so it shares no step with the kernel."""
    means, variances = prior
    cross = dictionary * variances
    gain = np.linalg.solve(cross @ dictionary.conj().T + noise * np.eye(len(observed)), cross).conj().T
    return means + gain @ (observed - dictionary @ means), variances - np.sum(gain * cross.T, axis=1).real


def problem(dense, rng, samples, paths):
    prior = dense.normal(rng, paths), rng.uniform(0.1, 2, paths)
    return dense.normal(rng, samples, paths) / np.sqrt(samples), dense.normal(rng, samples), 0.2, prior


@pytest.mark.parametrize("paths", SIZES)
@pytest.mark.parametrize("samples", [9, 130])
def test_update_matches_dense_conditioning(paths, samples, dense, rng):
    inputs = problem(dense, rng, samples, paths)
    for actual, expected in zip(update(*inputs), conditioned(*inputs), strict=True):
        assert dense.error(actual, expected) < 3e-5


@pytest.mark.parametrize("paths", SIZES)
def test_the_evidence_is_a_ratio_of_gaussian_densities(paths, dense, rng):
    dictionary, observed, variances = dense.normal(rng, 40, paths), dense.normal(rng, 40), rng.random(paths)
    covariance = np.eye(40) + dictionary * variances @ dictionary.conj().T
    explained = np.vdot(observed, observed - np.linalg.solve(covariance, observed)).real
    evidence, _ = core.weigh_gains(dictionary.conj().T @ np.c_[dictionary, observed], variances)
    assert evidence == pytest.approx(explained - np.linalg.slogdet(covariance)[1], abs=0.02)


@pytest.mark.parametrize("level", [1e-3, 0.03, 1, 30])
def test_the_share_of_the_error_that_more_noise_would_raise(level, dense, rng):
    dictionary = np.exp(1j * np.outer(np.arange(32), rng.uniform(0, 3, 12)))
    gram, variances = dictionary.conj().T @ dictionary, level * np.sort(rng.random(12))[::-1] ** 4
    passed = np.linalg.solve(gram + np.diag(1 / variances), gram)
    _, share = core.weigh_gains(np.c_[gram, np.zeros(12)], variances)
    assert share == pytest.approx(np.trace(passed @ passed).real / np.trace(passed).real, abs=0.07)


def test_coinciding_paths_share_their_gain_without_noise(dense, rng):
    dictionary = np.repeat(dense.normal(rng, 40, 1), 2, axis=1)
    means, variances = update(dictionary, 2 * dictionary[:, 0], 1e-30, (np.zeros(2), np.ones(2)))
    assert means.sum() == pytest.approx(2, abs=1e-4)
    assert np.all(abs(means - 1) < 0.2) and np.all(variances > 0)


@quick
@given(seeds, st.integers(1, 40), st.integers(-40, 40), st.integers(-40, 40))
def test_update_is_free_of_units(dense, seed, paths, gain_exponent, signal_exponent):
    dictionary, observed, noise, prior = problem(dense, np.random.default_rng(seed), 20, paths)
    means, variances = conditioned(dictionary, observed, noise, prior)
    gain, signal = 10.0**gain_exponent, 10.0**signal_exponent
    scaled_prior = prior[0] * gain, prior[1] * gain**2
    result = update(dictionary * signal / gain, observed * signal, noise * signal**2, scaled_prior)
    assert dense.error(result.means / gain, means) < 3e-5
    assert dense.error(result.variances / gain**2, variances) < 3e-5


def integrated(means, variances, power, sparsity):
    """The activity and the posterior moments, from sums over a grid of the complex plane."""
    line, step = np.linspace(-6, 6, 81, retstep=True)
    gains = np.add.outer(line, 1j * line).ravel()
    slab = np.exp(-(abs(gains) ** 2) / power) / (np.pi * power) * step**2
    weights = slab * np.exp(-(abs(gains - means[:, None]) ** 2) / variances[:, None])
    evidence = weights.sum(axis=1)
    on, off = sparsity * evidence.prod(), (1 - sparsity) * np.exp(-np.sum(abs(means) ** 2 / variances))
    activity = on / (on + off)
    first, second = (activity * weights @ moment / evidence for moment in (gains, abs(gains) ** 2))
    return activity, first, second - abs(first) ** 2


@pytest.mark.parametrize("paths", SIZES)
@pytest.mark.parametrize("sparsity", [0, 0.3, 1])
def test_denoiser_matches_numerical_integration(paths, sparsity, dense, rng):
    variances = rng.uniform(0.4, 1.5, paths)
    means = np.sqrt(variances + 0.3) * dense.normal(rng, paths)  # between on and off
    activity, *moments = integrated(means, variances, 0.7, sparsity)
    result = kernels.denoise_block((means, variances), 0.7, sparsity)
    assert result.activity == pytest.approx(activity, rel=1e-10)
    np.testing.assert_allclose(result.posterior, moments, rtol=1e-10)


@quick
@given(seeds, st.integers(1, 17), st.floats(0.01, 0.99))
def test_extrinsic_times_incoming_is_the_posterior_or_the_old_message_stays(dense, seed, paths, sparsity):
    rng = np.random.default_rng(seed)
    means, variances = dense.normal(rng, paths), rng.uniform(0.1, 1, paths)
    previous = dense.normal(rng, paths), rng.uniform(1, 2, paths)
    _, posterior, extrinsic = kernels.denoise_block((means, variances), 3.0, sparsity, previous)
    kept = posterior.variances >= variances
    np.testing.assert_array_equal(np.array(extrinsic)[:, kept], np.array(previous)[:, kept])
    total = variances + extrinsic.variances
    product = [
        means * extrinsic.variances + extrinsic.means * variances,
        variances * extrinsic.variances,
    ] / total
    np.testing.assert_allclose(product[:, ~kept], np.array(posterior)[:, ~kept], rtol=1e-8)


def test_a_block_that_is_certainly_on_sends_its_prior(dense, rng):
    activity, _, extrinsic = kernels.denoise_block((dense.normal(rng, 15), np.full(15, 1e-9)), 2.0, 0.5)
    assert activity == 1
    np.testing.assert_allclose(extrinsic, [np.zeros(15), np.full(15, 2.0)], atol=1e-5)


def test_a_block_that_is_certainly_off_pins_its_gains_to_zero():
    activity, posterior, extrinsic = kernels.denoise_block((np.zeros(120), np.full(120, 1e-9)), 2.0, 0.5)
    assert activity == 0 and not np.any(posterior) and np.abs(extrinsic).max() < 1e-99


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_the_kernels_accept_each_others_messages(level):
    """Algorithm 1 feeds the denoiser's messages to the gain update and back, also for a silent interferer."""
    incoming = np.full(120, level), np.full(120, 1e-9)
    extrinsic = kernels.denoise_block(incoming, 2.0, 0.5).extrinsic
    means, _ = kernels.update_gains(np.eye(120), incoming[0], 1e-9, extrinsic)
    np.testing.assert_allclose(means, level, atol=1e-5)
    assert kernels.denoise_block(incoming, 2.0, 0.5, extrinsic).activity == level


PAIR = np.zeros(2), np.ones(2)


@pytest.mark.parametrize(
    "change",
    [
        *[{"gram": bad} for bad in (np.eye(3), [[1, 1], [0, 1]], [[1, 9], [9, 1]], np.full((2, 2), np.nan))],
        *[{"correlation": bad} for bad in ([[1, 1]], [1, np.inf])],
        *[{"noise_variance": bad} for bad in (0, -1, np.nan, "1")],
        *[{"prior": bad} for bad in (([0], [1]), ([0, 0], [1, -1]), ([0, np.nan], [1, 1]), 1.0, ([0, 0],))],
    ],
)
def test_update_names_bad_input(change):
    arguments = {"gram": np.eye(2), "correlation": np.ones(2), "noise_variance": 1.0, "prior": PAIR}
    with pytest.raises(ValueError, match=f"^{next(iter(change))}"):
        kernels.update_gains(**arguments | change)


@pytest.mark.parametrize(
    "change",
    [
        *[{"incoming": bad} for bad in (([0], [1, 1]), ([0], [0]), ([np.nan], [1]), ([1e200], [1]), None)],
        *[{"power": bad} for bad in (0, np.inf, [1, 1])],
        *[{"sparsity": bad} for bad in (-0.1, 1.1, np.nan)],
        {"previous": ([0], [1])},
    ],
)
def test_denoiser_names_bad_input(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))}"):
        kernels.denoise_block(**{"incoming": PAIR, "power": 1.0, "sparsity": 0.5} | change)
