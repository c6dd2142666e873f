"""A calibration's response is its formula, and bad parts are named."""

import numpy as np
import pytest

import ckmap
from ckmap import Calibration


def test_the_response_is_the_product_of_its_parts():
    gains, delays, ripple = np.array([1, 2j, -0.5]), np.array([0, 1e-8, -3e-8]), np.array([1, 1j, 2])
    response = Calibration(gains, delays, ripple=ripple, subcarriers=[10, 30, 20]).response([30, 10], 3e4)
    expected = gains * np.exp(-2j * np.pi * 3e4 * np.outer([30, 10], delays)) * ripple[[1, 0], None]
    np.testing.assert_allclose(response, expected)


def test_a_ripple_is_interpolated_in_modulus_and_phase_and_constant_beyond():
    calibration = Calibration([1], ripple=[1, 4j], subcarriers=[10, 20])
    np.testing.assert_allclose(calibration.response([0, 15, 99], 3e4)[:, 0], [1, 2 * 1j**0.5, 4j])


def test_an_order_wires_each_antenna_to_an_element():
    np.testing.assert_array_equal(Calibration(antenna_order=[2, 0, 1]).mixing @ [10, 11, 12], [12, 10, 11])


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({}, "gains: expected one for each antenna"),
        ({"gains": [1, 0]}, "gains.*dead chain"),
        ({"gains": [1, np.nan]}, "gains.*NaN"),
        ({"gains": [[1, 1]]}, "gains.*shape"),
        ({"gains": [1, 1], "delays": [0]}, "same number of antennas"),
        ({"delays": [0, 15]}, "delays: expected seconds"),
        ({"antenna_order": [1, 2]}, "antenna_order.*from 0"),
        ({"eigenbeams": np.ones((2, 2))}, "unitary"),
        ({"eigenbeams": np.eye(2), "antenna_order": [0, 1]}, "beside eigenbeams"),
        ({"gains": [1], "subcarriers": [0]}, "without a ripple"),
        ({"gains": [1], "ripple": [1, 1], "subcarriers": [0]}, "one for each of ripple"),
    ],
)
def test_bad_parts_are_named(parts, cause):
    with pytest.raises(ckmap.InputError, match=cause):
        Calibration(**parts)
