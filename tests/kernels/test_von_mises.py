"""The von Mises fit and product, against grid searches, root finders and densities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from ckmap import InputError, kernels

quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)
beliefs = st.tuples(st.floats(-10, 10), st.floats(-3, 12).map(lambda exponent: 10**exponent))


def derivative(coefficients, angle, order=0):
    orders = np.arange(len(coefficients))
    return (np.exp(1j * np.multiply.outer(angle, orders)) @ (coefficients * (1j * orders) ** order)).real


def exact_fit(coefficients, near):
    """The mode within a fraction of a lobe of `near`, and the concentration there."""
    reach = 1 / len(coefficients)
    mode = optimize.brentq(lambda angle: derivative(coefficients, angle, 1), near - reach, near + reach)
    length = np.exp(0.5 / derivative(coefficients, mode, 2))
    return mode, optimize.brentq(lambda kappa: special.i1e(kappa) / special.i0e(kappa) - length, 0, 1e13)


def tone(size, frequency):
    return np.exp(-1j * frequency * np.arange(size))


def distance(first, second):
    return abs(np.angle(np.exp(1j * (first - second))))


@pytest.mark.parametrize("size", [2, 3, 15, 16, 17, 33, 192, 1025])
@pytest.mark.parametrize("search", ["global", "local"])
def test_fit_finds_the_mode_and_its_curvature(size, search, rng, dense):
    coefficients = 3 * tone(size, 2.5) + 0.5 * dense.normal(rng, size)
    mode, concentration = exact_fit(coefficients, 2.5)
    fit = kernels.fit_von_mises(coefficients, None if search == "global" else 2.5 + 1.5 / size)
    assert distance(fit.mean, mode) < 1e-3 / size
    assert fit.concentration == pytest.approx(concentration, rel=2e-3)


def test_only_the_global_search_leaves_a_lower_peak():
    coefficients = tone(64, -1.0) + 1.2 * tone(64, 2.0)
    assert kernels.fit_von_mises(coefficients, -1.01).mean == pytest.approx(-1, abs=0.005)
    assert kernels.fit_von_mises(coefficients).mean == pytest.approx(2, abs=0.005)


def test_fit_climbs_from_where_the_curvature_is_positive():
    coefficients = tone(33, 0.4)
    assert derivative(coefficients, 0.5, 2) > 0
    assert kernels.fit_von_mises(coefficients, 0.5).mean == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("coefficients", [[5.0], np.zeros(17), [3, 0, 0]])
@pytest.mark.parametrize("start", [None, 0.3])
def test_a_constant_message_gives_the_flat_belief(coefficients, start):
    assert kernels.fit_von_mises(coefficients, start).concentration == 0


@pytest.mark.parametrize("scale", [1e3, 1e9, 1e19])
def test_a_sharp_message_has_the_concentration_of_its_curvature(scale):
    fit = kernels.fit_von_mises(scale * tone(192, -0.7))
    assert fit.mean == pytest.approx(-0.7, abs=1e-6)
    assert fit.concentration == pytest.approx(scale * np.sum(np.arange(192) ** 2), rel=2e-3)


@quick
@given(st.integers(2, 70), st.integers(0, 2**32))
def test_global_search_reaches_the_highest_peak_of_noise(dense, size, seed):
    coefficients = dense.normal(np.random.default_rng(seed), size)
    coefficients[0] = 0
    highest = derivative(coefficients, np.linspace(-np.pi, np.pi, 64 * size)).max()
    assert derivative(coefficients, kernels.fit_von_mises(coefficients).mean) >= 0.995 * highest


@pytest.mark.parametrize(
    ("first", "second"), [((0.3, 2), (1.1, 5)), ((3, 40), (-3, 9)), ((-7, 0.1), (2, 0.2))]
)
def test_product_is_the_normalised_product_of_the_densities(first, second):
    angles = np.linspace(-np.pi, np.pi, 400, endpoint=False)
    density = stats.vonmises.pdf(angles, first[1], first[0]) * stats.vonmises.pdf(
        angles, second[1], second[0]
    )
    mean, concentration = kernels.von_mises_product(first, second)
    expected = density / (2 * np.pi * density.mean())
    np.testing.assert_allclose(stats.vonmises.pdf(angles, concentration, mean), expected, rtol=1e-10)


def test_a_flat_belief_changes_nothing_and_opposites_cancel():
    assert kernels.von_mises_product((1, 7), (2, 0)) == kernels.von_mises_product((2, 0), (1, 7)) == (1, 7)
    assert kernels.von_mises_product((0, 5), (np.pi, 5)).concentration < 1e-14


@quick
@given(beliefs, beliefs, beliefs)
def test_product_commutes_and_associates(first, second, third):
    product = kernels.von_mises_product
    left, right = product(product(first, second), third), product(product(third, second), first)
    difference = left[1] * np.exp(1j * left[0]) - right[1] * np.exp(1j * right[0])
    assert abs(difference) < 1e-14 * (first[1] + second[1] + third[1])


@pytest.mark.parametrize(
    ("kernel", "arguments", "culprit"),
    [
        *[
            (kernels.fit_von_mises, (bad,), "coefficients")
            for bad in ([], [[1, 2]], [1, np.nan], [1, 1e30], 1)
        ],
        *[(kernels.fit_von_mises, ([1, 2], bad), "start") for bad in (np.nan, 1e300, [0, 1])],
        *[(kernels.von_mises_product, (bad, (0, 1)), "first") for bad in ((0, -1), (np.nan, 1), (1,), 1)],
        (kernels.von_mises_product, ((0, 1), (0, np.inf)), "second"),
    ],
)
def test_bad_input_is_named(kernel, arguments, culprit):
    with pytest.raises(InputError, match=f"^{culprit}"):
        kernel(*arguments)
