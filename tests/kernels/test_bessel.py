"""Bessel ratios, A and its inverse, and expected steering vectors, against mpmath, SciPy and quadrature."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from ckmap import InputError, kernels
from ckmap.kernels.loader import core

quick = settings(max_examples=40, derandomize=True, database=None, deadline=None)
concentrations = st.floats(-6, 12).map(lambda exponent: 10**exponent)
SIZES = [1, 2, 15, 16, 17, 33, 60, 61, 62]


def exact_ratio(order, concentration):
    with mpmath.workdps(30):
        return mpmath.besseli(order, concentration, maxterms=10**6) / mpmath.besseli(0, concentration)


def steering_by_quadrature(mean, concentration, positions):
    """The trapezoid rule, which converges geometrically on a periodic integrand."""
    offsets = np.linspace(-1, 1, 4000, endpoint=False) * min(np.pi, 12 / np.sqrt(concentration + 1e-9))
    density = np.exp(-2 * concentration * np.sin(offsets / 2) ** 2)
    return np.exp(-1j * np.outer(positions, mean + offsets)) @ density / density.sum()


@pytest.mark.parametrize("concentration", [1e-300, 1e-9, 0.3, 5, 59.9, 60, 60.1, 713, 1e6, 1e8, 1e10, 1e12])
def test_ratios_match_mpmath_to_order_4096(concentration):
    orders = [0, 1, 2, 17, 59, 60, 61, 191, 1000, 4096]
    expected = [float(exact_ratio(order, concentration)) for order in orders]
    ratios = kernels.bessel_ratios(concentration, 4097)
    np.testing.assert_allclose(ratios[orders], expected, rtol=1e-10, atol=1e-289)


@pytest.mark.parametrize("orders", [*SIZES, 4097])
def test_ratios_match_scipy_at_every_order(orders):
    values = np.logspace(-3, 8, 23)[:, None]
    expected = special.ive(np.arange(orders), values) / special.ive(0, values)
    np.testing.assert_allclose(kernels.bessel_ratios(values[:, 0], orders), expected, rtol=1e-9, atol=1e-250)


def test_flat_and_certain_beliefs():
    assert kernels.bessel_ratios(0, 4).tolist() == [1, 0, 0, 0]
    np.testing.assert_allclose(kernels.bessel_ratios(1e308, 4097), 1, rtol=1e-12)
    assert kernels.inverse_mean_resultant_length([0, 1]).tolist() == [0, np.inf]


@pytest.mark.parametrize("shape", [(), (0,), (1,), (17,), (3, 0), (3, 5)])
def test_inputs_keep_their_shape(shape):
    values = np.full(shape, 0.5)
    assert kernels.bessel_ratios(values, 3).shape == (*shape, 3)
    assert kernels.mean_resultant_length(values).shape == shape
    assert kernels.inverse_mean_resultant_length(values).shape == shape
    assert kernels.expected_steering(values, 2.0, 3).shape == (*shape, 3)


@quick
@given(concentrations, st.integers(3, 4097))
def test_ratios_fall_and_obey_the_recurrence(concentration, orders):
    ratios = kernels.bessel_ratios(concentration, orders)
    assert ratios[0] == 1 and ratios[-1] >= 0 and np.all(np.diff(ratios) <= 0)
    recurred = ratios[2:] + 2 * np.arange(1, orders - 1) / concentration * ratios[1:-1]
    np.testing.assert_allclose(recurred, ratios[:-2], rtol=1e-12, atol=1e-250)


def test_mean_resultant_length_matches_mpmath():
    values = np.logspace(-12, 12, 49)
    expected = [float(exact_ratio(1, value)) for value in values]
    np.testing.assert_allclose(kernels.mean_resultant_length(values), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "length", [1e-300, 1e-9, 9.9e-5, 1.1e-4, 0.1, 0.5, 0.85, 0.99, 0.9989, 0.9991, 1 - 1e-12]
)
def test_inverse_solves_the_exact_equation(length):
    concentration = float(kernels.inverse_mean_resultant_length(length))
    # A rises, so this brackets the true root.
    assert exact_ratio(1, concentration * (1 - 1e-9)) < length < exact_ratio(1, concentration * (1 + 1e-9))


@quick
@given(concentrations)
def test_inverse_undoes_the_mean_resultant_length(concentration):
    recovered = kernels.inverse_mean_resultant_length(kernels.mean_resultant_length(concentration))
    # Near one, the rounding of the length itself moves the answer by about eps * concentration.
    assert recovered == pytest.approx(concentration, rel=1e-9 + 2e-15 * concentration)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("concentration", [0, 0.7, 300, 1e12])
def test_expected_steering_matches_quadrature(size, concentration):
    expected = steering_by_quadrature(-2.1, concentration, np.arange(size))
    np.testing.assert_allclose(kernels.expected_steering(-2.1, concentration, size), expected, atol=1e-12)


@pytest.mark.parametrize("concentration", [0, 0.7, 300, 0.99e5, 1.01e5, 1e7, 1e12])
@pytest.mark.parametrize(
    "indices", [[5], range(15), range(16), range(17), range(-40, 92, 4), [9, 0, 8191, 3900]]
)
def test_single_precision_steering_matches_quadrature(indices, concentration):
    axis = core.Axis(list(indices))
    positions = np.array([axis.position_of(index) for index in indices])
    if concentration < 1:  # the quadrature's grid would alias the highest positions
        ratios = special.ive(abs(positions), concentration) / special.ive(0, concentration)
        expected = ratios * np.exp(-2.9j * positions)
    else:
        expected = steering_by_quadrature(2.9, concentration, positions)
    np.testing.assert_allclose(axis.expected_steering(2.9, concentration)[0], expected, atol=2e-6)


@quick
@given(st.floats(-100, 100), concentrations, st.integers(1, 400))
def test_both_precisions_of_steering_agree(mean, concentration, size):
    centred = core.Axis(np.arange(2 * size - 1)).expected_steering(mean, concentration)[0]
    expected = kernels.expected_steering(mean, concentration, size)
    np.testing.assert_allclose(centred[size - 1 :], expected, atol=2e-6)
    np.testing.assert_allclose(centred[size - 1 :: -1], expected.conj(), atol=2e-6)


@pytest.mark.parametrize(
    ("kernel", "arguments", "culprit"),
    [
        *[(kernels.bessel_ratios, (bad, 3), "concentration") for bad in (-1, np.nan, np.inf, 1j, "a", None)],
        *[(kernels.bessel_ratios, (1, bad), "orders") for bad in (0, -1, 2.5, 2**40, None)],
        (kernels.mean_resultant_length, ([1, -1e-9],), "concentration"),
        *[(kernels.inverse_mean_resultant_length, (bad,), "length") for bad in (-0.1, 1.1, np.nan)],
        (kernels.expected_steering, (np.nan, 1, 4), "mean"),
        (kernels.expected_steering, ([0, 1], [1, 2, 3], 4), "mean"),
        (kernels.expected_steering, (0, -1, 4), "concentration"),
        (kernels.expected_steering, (0, 1, 0), "size"),
    ],
)
def test_bad_input_is_named(kernel, arguments, culprit):
    with pytest.raises(InputError, match=f"^{culprit}"):
        kernel(*arguments)
