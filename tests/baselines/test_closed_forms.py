"""Each Bayesian baseline and each bound against the dense formula that it must reduce to."""

import numpy as np
import pytest

from ckmap import build_map
from ckmap.baselines import Knowledge, genie_lmmse, lower_bound
from ckmap.baselines.turbo import TapPriors, beam_transform, turbo_loop
from ckmap.baselines.variational import learn_prior, posterior
from ckmap.kernels.baselines import denoise_taps
from ckmap.model import AntennaArray
from ckmap.simulation import Link, Scenario, draw_channels, receive, simulate


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def random_covariance(rng, size):
    root = gaussian(rng, size, size)
    return root @ root.conj().T / size + 0.05 * np.eye(size)


def test_tmp_in_white_noise_is_one_pass_of_the_denoiser():
    observed = 2 * gaussian(np.random.default_rng(0), 12, 8)
    priors = TapPriors(slab_variances=np.linspace(1, 9, 12), gates=0.6)
    expected = denoise_taps(observed, 0.7, **vars(priors)).means
    np.testing.assert_allclose(turbo_loop(observed, 0.7 * np.eye(8), 6, priors), expected, atol=1e-10)


def test_tmp_with_a_gaussian_prior_converges_to_lmmse_in_coloured_noise():
    rng = np.random.default_rng(1)
    observed, covariance = gaussian(rng, 5, 6), random_covariance(rng, 6)
    dense = TapPriors(slab_variances=1.5, switch_on=1 - 1e-12, switch_off=1e-12, gates=1.0)
    expected = 1.5 * np.linalg.solve(1.5 * np.eye(6) + covariance, observed.T).T
    np.testing.assert_allclose(turbo_loop(observed, covariance, 20, dense), expected, atol=1e-8)


def test_tmp_learns_nearly_as_well_as_if_it_knew_the_prior():
    rng = np.random.default_rng(2)
    clean = np.zeros((60, 32), complex)
    for tap in range(10):
        clean[tap, 2 * tap : 2 * tap + 6] = 3 * gaussian(rng, 6)
    observed = clean + gaussian(rng, 60, 32)
    support_known = np.where(clean != 0, 0.9 * observed, 0)
    error = np.linalg.norm(turbo_loop(observed, np.eye(32), 8) - clean) ** 2
    assert error < 1.7 * np.linalg.norm(support_known - clean) ** 2


def test_beams_that_are_neighbours_in_azimuth_are_neighbours_in_the_chain():
    transform = beam_transform(AntennaArray(8, 4))
    np.testing.assert_allclose(transform.conj().T @ transform, np.eye(32), atol=1e-12)
    column, row = np.indices((8, 4)).reshape(2, -1)
    beams = [np.abs(np.exp(-2j * np.pi * (column * k / 8 + row / 4)) @ transform) for k in (-1, 0, 1)]
    assert np.diff(np.argmax(beams, axis=1)).tolist() == [1, 1]


def test_a_vbi_step_equals_the_dense_formulas():
    rng = np.random.default_rng(3)
    observed, powers, spatial = gaussian(rng, 2, 5, 4), rng.uniform(0.1, 3, 5), random_covariance(rng, 4)
    disturbances = np.stack([random_covariance(rng, 4) for _ in range(2)])
    estimates, new_powers, new_spatial = posterior(observed, disturbances, powers, spatial)

    moments = np.zeros((5, 4, 4), complex)
    for slot, tap in np.ndindex(2, 5):
        prior = powers[tap] * spatial
        gain = prior @ np.linalg.inv(prior + disturbances[slot])
        mean = gain @ observed[slot, tap]
        np.testing.assert_allclose(estimates[slot, tap], mean, atol=1e-12)
        moments[tap] += (np.outer(mean, mean.conj()) + prior - gain @ prior) / 2
    dense_powers = np.trace(moments @ np.linalg.inv(spatial), axis1=1, axis2=2).real / 4
    dense_spatial = np.mean(moments / dense_powers[:, None, None], axis=0)
    np.testing.assert_allclose(
        np.multiply.outer(new_powers, new_spatial), np.multiply.outer(dense_powers, dense_spatial), atol=1e-12
    )
    assert np.trace(new_spatial) == pytest.approx(4)


def test_vbi_learns_the_prior_that_made_the_data():
    rng = np.random.default_rng(4)
    powers, spatial = np.array([8.0, 2.0, 0.5]), random_covariance(rng, 4)
    spatial *= 4 / np.trace(spatial).real
    observed = np.sqrt(powers)[:, None] * gaussian(rng, 600, 3, 4) @ np.linalg.cholesky(spatial).T
    learned_powers, learned = learn_prior(
        observed + gaussian(rng, 600, 3, 4), np.tile(np.eye(4), (600, 1, 1)), 20
    )
    np.testing.assert_allclose(learned_powers, powers, rtol=0.15)
    np.testing.assert_allclose(learned, spatial, atol=0.15)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_genie_equals_dense_lmmse(polarizations):
    array, subcarriers = AntennaArray(3, 2, polarizations), np.array([0, 3, 4, 20, 50])
    channels = draw_channels(Scenario(array, subcarriers, num_clusters=3, slots_per_cell=2))
    truth = receive(channels, Link(sinr_db=5, pilots="16-qam", timing_jitter=1e-7))
    recording, rays = truth.recording, truth.rays
    estimate = genie_lmmse(recording, Knowledge(truth=truth))

    for slot in range(2):
        prior = 0
        for delay, (u, v), power, share in zip(
            *(values[slot] for values in list(vars(rays).values())[:4]), strict=True
        ):
            band = np.exp(-2j * np.pi * 30e3 * subcarriers * delay)
            panel = np.kron(np.exp(-1j * u * np.arange(3)), np.exp(-1j * v * np.arange(2)))
            coupling = (1 - share) / (1 + share)
            slants = np.array([[1, coupling], [coupling, 1]])[:polarizations, :polarizations]
            prior += power * np.kron(
                np.outer(band, band.conj()), np.kron(slants, np.outer(panel, panel.conj()))
            )
        pilots = recording.pilots[slot]
        disturbance = np.kron(np.diag(np.abs(pilots) ** -2), truth.disturbance_covariance[slot])
        expected = prior @ np.linalg.solve(
            prior + disturbance, (recording.received[slot] / pilots[:, None]).ravel()
        )
        np.testing.assert_allclose(estimate[slot].ravel(), expected, atol=1e-4)


def test_lower_bound_attains_the_maps_accuracy():
    recording = simulate(Scenario(AntennaArray(4, 2, 2), range(48), slots_per_cell=4), num_cells=2)
    channel_map = build_map(recording, num_paths=12, method="omp")
    error = lower_bound(recording, Knowledge(channel_map)) - recording.channels
    nmse_db = 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(recording.channels))
    assert nmse_db == pytest.approx(
        channel_map.accuracy_db(recording.channels, recording.positions), abs=1e-3
    )
