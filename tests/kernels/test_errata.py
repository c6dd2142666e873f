"""The paper's misprints that show in a kernel: ours matches an oracle, and the printed form does not."""

import numpy as np
import pytest
from scipy import special

import ckmap
from ckmap import kernels

ANGLES = np.linspace(-np.pi, np.pi, 2000, endpoint=False)


def density(log_density):
    weights = np.exp(log_density - log_density.max())
    return weights / weights.sum()


def von_mises(mean, concentration):
    return density(concentration * np.cos(ANGLES - mean))


def steering(size):
    """[element, angle]"""
    return np.exp(-1j * np.outer(np.arange(size), ANGLES))


def test_concentration_takes_the_reciprocal_of_the_curvature():
    orders = np.arange(8)
    coefficients = 4 * np.exp(-0.9j * orders)
    message, curvature = density((coefficients @ steering(8).conj()).real), -4.0 * np.sum(orders**2)
    assert np.abs(von_mises(*kernels.fit_von_mises(coefficients)) - message).sum() < 0.03
    with pytest.raises(ckmap.InputError, match="length"):  # as printed, A would have to exceed one
        kernels.inverse_mean_resultant_length(np.exp(-0.5 * curvature))


def test_a_message_without_a_maximum_gives_a_flat_belief():
    assert kernels.fit_von_mises(np.zeros(8), 1.0).concentration == 0


def test_product_adds_phasors_whose_lengths_are_the_concentrations():
    first, second = (0.4, 30.0), (0.9, 12.0)
    exact = density(np.log(von_mises(*first)) + np.log(von_mises(*second)))
    np.testing.assert_allclose(von_mises(*kernels.von_mises_product(first, second)), exact, rtol=1e-10)
    printed = sum(mean * np.exp(-1j * concentration) for mean, concentration in (first, second))
    assert np.abs(von_mises(np.angle(printed), abs(printed)) - exact).sum() > 1


def test_expected_steering_has_the_sign_and_scale_of_the_steering_vector(dense):
    orders = np.arange(16)
    exact = steering(16) / np.sqrt(16) @ von_mises(0.8, 200)
    assert dense.error(kernels.expected_steering(0.8, 200, 16) / np.sqrt(16), exact) < 1e-12
    printed = np.exp(0.8j * orders) * special.iv(orders, 200) / special.iv(0, 200)
    assert dense.error(printed, exact) > 1 and dense.error(printed / np.sqrt(16), exact) > 1


def test_bessel_ratios_are_formed_without_the_functions():
    assert special.iv(3000, 1e10) == special.iv(0, 1e10) == np.inf or np.isnan(special.iv(0, 1e10))
    assert kernels.bessel_ratios(1e10, 3001)[-1] == pytest.approx(np.exp(-(3000**2) / 2e10), rel=1e-11)


def test_one_channel_model_fixes_the_conjugate_and_the_kronecker_order(dense):
    paths = ckmap.Paths([2e-6], [[1.1, -0.7]], [1.0], ckmap.AntennaArray(4, 2))
    delay = np.exp(-2j * np.pi * dense.spacing * 2e-6 * np.arange(12))
    panel = np.kron(np.exp(-1.1j * np.arange(4)), np.exp(0.7j * np.arange(2)))

    def lost(stacked):
        slot = stacked.reshape(8, 12).T
        return dense.error(kernels.mmse_irc(slot, paths, 1e-6 * np.eye(8), dense.spacing)[0], slot)

    assert lost(np.kron(panel, delay)) < 1e-5
    assert lost(np.kron(panel.conj(), delay)) > 0.9
    assert lost(np.kron(delay, panel)) > 0.9


def test_expected_gram_has_exact_norms_on_its_diagonal(dense):
    beliefs, atoms = [(0.3, 20.0), (0.6, 50.0)], steering(16)
    first, second = (von_mises(*belief) for belief in beliefs)
    cross = first @ (atoms.conj().T @ (atoms @ second))  # the double integral over both beliefs
    exact = np.array([[16, cross], [cross.conjugate(), 16]])

    expected = kernels.expected_steering(*np.transpose(beliefs), 16).T
    products = kernels.khatri_rao_gram(expected, np.ones((1, 2)), np.eye(1))
    assert dense.error(products, exact) > 0.5
    np.fill_diagonal(products, 16)
    assert dense.error(products, exact) < 1e-5


def test_a_negative_extrinsic_variance_keeps_the_old_message():
    variance, old = 1.0, ([0.5j], [7.0])
    _, posterior, extrinsic = kernels.denoise_block(([2.2], [variance]), 100.0, 0.5, old)
    assert 1 / (1 / posterior.variances[0] - 1 / variance) < 0  # the printed division
    assert (extrinsic.means.tolist(), extrinsic.variances.tolist()) == old


def test_activity_comes_from_log_odds_where_the_densities_vanish():
    count, variance, power = 400, 10.0, 30.0
    # Each gain of this size is as likely on as off, so the exact answer is the prior.
    energy = np.log1p(power / variance) * variance * (variance + power) / power
    incoming = np.full(count, np.sqrt(energy)), np.full(count, variance)
    assert kernels.denoise_block(incoming, power, 0.3).activity == pytest.approx(0.3, rel=1e-9)
    off, on = (
        (np.exp(-energy / spread) / (np.pi * spread)) ** count for spread in (variance, variance + power)
    )
    assert off == on == 0


def test_the_gram_result_holds_although_its_product_rules_do_not(dense, rng):
    delays, spatial, covariance = dense.normal(rng, 4, 4), dense.normal(rng, 4, 4), dense.covariance(rng, 4)
    inverse, dictionary = np.linalg.inv(covariance), dense.khatri_rao(spatial, delays)
    weighted = np.kron(inverse, np.eye(4)) @ dictionary
    gram = dictionary.conj().T @ weighted
    assert dense.error(kernels.khatri_rao_gram(delays, spatial, covariance), gram) < 1e-4
    # The rules pair the first factor with the third. As printed, they pair it with the second.
    assert dense.error(dense.khatri_rao(inverse @ spatial, delays), weighted) < 1e-12
    assert dense.error(dense.khatri_rao(inverse, spatial @ delays), weighted) > 0.5
    assert dense.error((spatial.conj().T @ delays.conj().T) * (inverse @ spatial @ delays), gram) > 0.5


def test_the_vertical_angle_is_elevation_not_zenith():
    array, elevation = ckmap.AntennaArray(4, 4), 0.2
    paths = ckmap.Paths([0.0], [[0.0, np.pi * np.sin(elevation)]], [1.0], array)
    assert paths.elevations == pytest.approx([elevation])  # a zenith angle would be pi / 2 - 0.2


def test_map_accuracy_is_normalised_by_the_channels_energy(dense, rng):
    array, band = ckmap.AntennaArray(4, 2), np.arange(24)
    paths = dense.paths(rng, 3, array)
    channel = 5 * dense.channel(rng, paths, band) + dense.normal(rng, 24, 8)
    _, (unexplained,), *_ = np.linalg.lstsq(dense.dictionary(paths, band), channel.T.ravel(), rcond=None)
    channel_map = ckmap.ChannelMap.from_cells(
        {(0, 0): ckmap.Cell(paths, 1, 0.0)},
        cell_size=2.0,
        array=array,
        subcarrier_spacing=dense.spacing,
        subcarriers=band,
        method="auto",
        num_paths=3,
    )
    expected = 10 * np.log10(unexplained / np.sum(abs(channel) ** 2))
    for scale in (1.0, 1e-6):  # dividing by the number of entries would move this by 120 dB
        assert channel_map.accuracy_db(scale * channel[None], [[1.0, 1.0]]) == pytest.approx(
            expected, abs=1e-3
        )
