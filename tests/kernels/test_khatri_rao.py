"""The Khatri-Rao Gram matrix and the MMSE-IRC estimator, against the dense formulas."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmap import AntennaArray, Paths, kernels

quick = settings(max_examples=20, derandomize=True, database=None, deadline=None)
seeds = st.integers(0, 2**32)


def gram_error(dense, rng, subcarriers, antennas, paths, scales=(1, 1, 1)):
    delays, spatial = dense.normal(rng, subcarriers, paths), dense.normal(rng, antennas, paths)
    covariance = dense.covariance(rng, antennas)
    dictionary = dense.khatri_rao(spatial, delays)
    expected = dictionary.conj().T @ np.kron(np.linalg.inv(covariance), np.eye(subcarriers)) @ dictionary
    a, b, q = scales
    return dense.error(
        kernels.khatri_rao_gram(a * delays, b * spatial, q * covariance) * q / (a * b) ** 2, expected
    )


@pytest.mark.parametrize("size", [0, 1, 2, 15, 16, 17, 33, 65])
@pytest.mark.parametrize("axis", range(3))
def test_gram_matches_the_dense_product(size, axis, dense, rng):
    sizes = [7, 5, 9]
    sizes[axis] = size
    assert gram_error(dense, rng, *sizes) < 1e-4


@quick
@given(seeds, st.tuples(*[st.integers(1, 20)] * 3), st.tuples(*[st.integers(-30, 30)] * 3))
def test_gram_is_right_at_any_size_and_scale(dense, seed, sizes, exponents):
    assert gram_error(dense, np.random.default_rng(seed), *sizes, 10.0 ** np.array(exponents)) < 1e-4


def check_irc(dense, rng, array, subcarriers, count, scale=1.0):
    paths, covariance = dense.paths(rng, count, array), 0.1 * dense.covariance(rng, array.num_antennas)
    disturbance = dense.normal(rng, len(subcarriers), array.num_antennas) @ np.linalg.cholesky(covariance).T
    observed = dense.channel(rng, paths, subcarriers) + disturbance
    expected, expected_variance = dense.irc(observed, paths, covariance, subcarriers)
    scaled = replace(paths, powers=paths.powers * scale**2)
    channel, variance = kernels.mmse_irc(
        observed * scale, scaled, covariance * scale**2, dense.spacing, list(subcarriers)
    )
    assert dense.error(channel / scale, expected) < 1e-5
    assert variance / scale**2 == pytest.approx(expected_variance, rel=2e-4)


@pytest.mark.parametrize("count", [0, 1, 2, 15, 16, 17, 33, 65])
def test_irc_equals_the_dense_formula_for_any_number_of_paths(count, dense, rng):
    check_irc(dense, rng, AntennaArray(3, 2), range(17), count)


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (1, 1, 2), (5, 3, 1), (4, 4, 1), (17, 1, 1), (3, 11, 1), (3, 3, 2)]
)
def test_irc_equals_the_dense_formula_on_any_array(shape, dense, rng):
    check_irc(dense, rng, AntennaArray(*shape), range(7), 9)


@pytest.mark.parametrize(
    "subcarriers",
    [[0], range(2), range(15), range(16), range(33), range(1, 60, 4), range(-9, 8), [40, -3, 7, 0, 3275, 8]],
)
@pytest.mark.parametrize("polarizations", [1, 2])
def test_irc_equals_the_dense_formula_on_any_pilots(subcarriers, polarizations, dense, rng):
    check_irc(dense, rng, AntennaArray(2, 2, polarizations), subcarriers, 5)


@quick
@given(
    seeds,
    st.builds(AntennaArray, st.integers(1, 3), st.integers(1, 3), st.integers(1, 2)),
    st.lists(st.integers(-50, 50), min_size=1, max_size=10, unique=True),
    st.integers(1, 20),
    st.integers(-25, 25),
)
def test_irc_is_right_at_any_size_and_scale(dense, seed, array, subcarriers, count, exponent):
    check_irc(dense, np.random.default_rng(seed), array, subcarriers, count, 10.0**exponent)


@pytest.mark.parametrize("polarizations", [1, 2])
@pytest.mark.parametrize("noise", [1e-8, 1e-20])
def test_proposition_1_without_disturbance_the_error_is_the_maps(polarizations, noise, dense, rng):
    array, band = AntennaArray(4, 2, polarizations), range(48)
    paths = dense.paths(rng, 6, array)
    truth = dense.channel(rng, paths, band) + 0.1 * dense.channel(rng, dense.paths(rng, 40, array), band)
    _, (unexplained,), *_ = np.linalg.lstsq(dense.dictionary(paths, band), truth.T.ravel(), rcond=None)
    channel, _ = kernels.mmse_irc(truth, paths, noise * np.eye(array.num_antennas), dense.spacing)
    assert np.sum(abs(channel - truth) ** 2) == pytest.approx(unexplained, rel=1e-4)


def test_irc_runs_where_the_dense_formula_needs_terabytes(dense, rng):
    array, band = AntennaArray(16, 8), np.arange(3276)
    paths = dense.paths(rng, 60, array)
    first = Paths(paths.delays[:1], paths.spatial_frequencies[:1], paths.powers[:1], array)
    truth = dense.dictionary(first, band).reshape(-1, len(band)).T
    channel, _ = kernels.mmse_irc(truth, paths, 1e-3 * np.eye(128), dense.spacing)
    assert dense.error(channel, truth) < 1e-4


SINGULAR, INDEFINITE, LOPSIDED = np.zeros((2, 2)), [[1, 3], [3, 1]], [[1, 0.5], [0, 1]]
BAD_COVARIANCES = [
    {"covariance": bad} for bad in (np.eye(3), SINGULAR, INDEFINITE, LOPSIDED, SINGULAR + np.nan)
]


@pytest.mark.parametrize(
    "change",
    [
        *[{"delay_vectors": bad} for bad in (np.ones(3), np.full((4, 3), np.inf), np.ones((1, 10**5)))],
        *[{"spatial_vectors": bad} for bad in (np.ones((2, 4)), np.full((2, 3), np.nan))],
        *BAD_COVARIANCES,
    ],
)
def test_gram_names_bad_input(change):
    arguments = {
        "delay_vectors": np.ones((4, 3)),
        "spatial_vectors": np.ones((2, 3)),
        "covariance": np.eye(2),
    }
    with pytest.raises(ValueError, match=f"^{next(iter(change))}"):
        kernels.khatri_rao_gram(**arguments | change)


@pytest.mark.parametrize(
    "change",
    [
        *[
            {"observed": bad}
            for bad in (np.ones((4, 3)), np.ones(2), np.ones((0, 2)), np.full((4, 2), np.nan))
        ],
        {"paths": None},
        *BAD_COVARIANCES,
        *[{"subcarrier_spacing": bad} for bad in (0, np.nan)],
        *[{"subcarriers": bad} for bad in ([0, 1, 2], [0, 1, 1, 2], [0, 0.5, 1, 2], [0, 1, 2, 2**40])],
    ],
)
def test_irc_names_bad_input(change, dense, rng):
    paths = dense.paths(rng, 3, AntennaArray(2, 1))
    arguments = {
        "observed": np.ones((4, 2)),
        "paths": paths,
        "covariance": np.eye(2),
        "subcarrier_spacing": 3e4,
    }
    with pytest.raises(ValueError, match=f"^{next(iter(change))}"):
        kernels.mmse_irc(**arguments | change)
