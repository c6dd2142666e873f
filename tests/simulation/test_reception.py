"""Channels and received signals: conventions, set powers, seeds and bad settings."""

import math

import numpy as np
import pytest

from ckmap.model import AntennaArray
from ckmap.simulation import Link, Scenario, draw_channels, receive, simulate
from ckmap.simulation.clusters import draw_clusters
from ckmap.simulation.rays import frequency_responses, rays_of

SMALL = Scenario(array=AntennaArray(4, 2), subcarriers=range(48))


def power(values):
    return np.mean(np.abs(values) ** 2)


def disturbance(recording):
    return recording.received - recording.pilots[..., None] * recording.channels


def test_defaults_are_the_papers():
    channels = draw_channels()
    assert channels.interferers.shape == (20, 4, 192, 32)
    assert channels.rays.delays.shape == (20, 200)
    assert [len(part.user) for part in channels.split()] == [14, 6]
    np.testing.assert_allclose(np.hypot(*np.diff(channels.positions, axis=0).T), 0.1)
    assert power(channels.user) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_response_is_a_sum_of_plane_waves_over_the_panel(polarizations):
    array = AntennaArray(3, 2, polarizations, horizontal_spacing=0.4, vertical_spacing=0.7)
    clusters = draw_clusters(np.array([[150.0, 90.0]]), 3, 6.5e9, np.random.default_rng(0))
    frequencies = np.array([-7, 0, 40]) * 30e3
    actual = frequency_responses(
        rays_of(clusters, array), clusters.phases.reshape(1, -1, 2), array, frequencies
    )

    elements = np.array([[0, 0.4 * column, -0.7 * row] for column in range(3) for row in range(2)])
    expected = np.zeros((3, polarizations, 6), complex)
    for n, m in np.ndindex(3, 20):
        azimuth, _, zenith, _ = clusters.angles[0, n] + clusters.ray_offsets[0, n, m]
        direction = [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
        vertical, horizontal = np.exp(1j * clusters.phases[0, n, m])
        share = clusters.cross_polar_shares[0, n, m]
        slanted = (vertical + np.array([1, -1]) * np.sqrt(share) * horizontal) / np.sqrt(1 + share)
        gains = np.sqrt(clusters.powers[0, n] / 20) * (
            slanted if polarizations == 2 else np.array([vertical])
        )
        across_band = np.exp(
            -2j * np.pi * frequencies * (clusters.delays[0, n] + clusters.ray_delays[0, n, m])
        )
        expected += np.einsum("n,p,m->npm", across_band, gains, np.exp(2j * np.pi * elements @ direction))
    np.testing.assert_allclose(actual[0], expected.reshape(3, -1), atol=1e-5)


@pytest.mark.parametrize("pilots", ["random-phase", "qpsk", "zadoff-chu", "16-qam"])
@pytest.mark.parametrize(("sinr_db", "inr_db"), [(-10, 20), (15, 0), (0, math.inf), (0, -math.inf)])
def test_sinr_and_inr_are_as_set(pilots, sinr_db, inr_db):
    reception = receive(draw_channels(SMALL), Link(sinr_db, inr_db, activity=0.3, pilots=pilots))
    total, unwanted = 10 ** (-sinr_db / 10), disturbance(reception.recording)
    assert power(reception.recording.pilots) == pytest.approx(1, rel=0.06)
    assert power(unwanted) == pytest.approx(total, rel=0.06)
    silent = ~reception.active.any(axis=1)
    assert silent.any()
    assert power(unwanted[silent]) == pytest.approx(total / (1 + 10 ** (inr_db / 10)), rel=0.15, abs=1e-12)


def test_listed_pilots_and_activity_explain_the_interference():
    channels = draw_channels(SMALL)
    reception = receive(channels, Link(inr_db=math.inf))
    sent = reception.recording.interferer_pilots[..., None] * channels.interferers
    expected = np.einsum("tk,tknm->tnm", reception.active, sent) * np.sqrt(20 / reception.active.sum())
    np.testing.assert_allclose(disturbance(reception.recording), expected, atol=1e-5)
    assert 0.35 < reception.active.mean() < 0.65
    assert receive(channels, Link(known_interferers=False)).recording.interferer_pilots is None


def test_disturbance_covariance_matches_the_sample_covariance():
    reception = receive(draw_channels(Scenario(AntennaArray(2, 2), range(3000), slots_per_cell=3)))
    unwanted = disturbance(reception.recording)
    sample = np.einsum("tna,tnb->tab", unwanted, unwanted.conj()) / 3000
    np.testing.assert_allclose(reception.disturbance_covariance, sample, atol=0.1)


def test_timing_offsets_delay_the_channel_and_its_rays():
    channels = draw_channels(SMALL)
    reception = receive(channels, Link(sinr_db=math.inf, timing_jitter=100e-9))
    ratio = reception.recording.channels[:, 1, 0] / channels.user[:, 1, 0]
    np.testing.assert_allclose(-np.angle(ratio) / (2 * np.pi * 30e3), reception.timing_offsets, atol=1e-11)
    np.testing.assert_allclose(reception.rays.delays.min(axis=1), reception.timing_offsets)
    assert 50e-9 < np.abs(reception.timing_offsets).max() <= 100e-9
    assert power(disturbance(reception.recording)) < 1e-12


def test_zadoff_chu_pilots_have_no_sidelobes_and_distinct_roots():
    recording = simulate(Scenario(AntennaArray(1, 1), range(47)), Link(pilots="zadoff-chu"))
    np.testing.assert_allclose(np.abs(np.fft.fft(recording.pilots[0])), np.sqrt(47), rtol=1e-4)
    overlaps = recording.interferer_pilots[0] @ recording.pilots[0].conj()
    np.testing.assert_allclose(np.abs(overlaps), np.sqrt(47), rtol=1e-4)


def test_a_comb_samples_the_same_channel():
    comb = draw_channels(Scenario(SMALL.array, [46, 2, 10])).user
    ratio = comb / draw_channels(SMALL).user[:, [46, 2, 10]]
    np.testing.assert_allclose(ratio, ratio.real.mean(), rtol=1e-4)


def test_a_site_is_a_block_of_full_cells():
    recording = simulate(Scenario(SMALL.array, range(8), cell_size=3, num_interferers=0), num_cells=6)
    cells, counts = np.unique(np.floor(recording.positions / 3), axis=0, return_counts=True)
    assert counts.tolist() == [30] * 6
    assert np.ptp(cells, axis=0).tolist() == [2, 1]
    assert recording.interferer_pilots is None


def test_the_seed_decides_everything():
    first, again, other = (simulate(SMALL, seed=seed).received for seed in (1, 1, [1, 0]))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: Scenario(num_clusters=0), "num_clusters"),
        (lambda: Scenario(cell_size=math.nan), "cell_size"),
        (lambda: Scenario(carrier_frequency=6.5), "carrier_frequency"),
        (lambda: Scenario(subcarriers=[1, 1]), "subcarriers"),
        (lambda: Scenario(num_interferers=-1), "num_interferers"),
        (lambda: Scenario(array=(8, 4)), "array"),
        (lambda: Link(sinr_db=-math.inf), "sinr_db"),
        (lambda: Link(inr_db=math.nan), "inr_db"),
        (lambda: Link(activity=1.5), "activity"),
        (lambda: Link(pilots="gold"), "pilots"),
        (lambda: simulate(seed=-1), "seed"),
        (lambda: simulate(num_cells=0), "num_cells"),
        (lambda: simulate(Link()), "scenario"),
        (lambda: simulate(Scenario(subcarriers=range(4)), Link(pilots="zadoff-chu")), "pilots"),
        (lambda: draw_channels(SMALL).split(0.999), "share"),
        (lambda: draw_channels(SMALL).select([20]), "slots"),
    ],
)
def test_bad_settings_are_named(call, name):
    with pytest.raises(ValueError, match=name):
        call()
