"""What all baselines share, and what each must achieve on simulated channels."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ckmap import baselines
from ckmap.baselines import Knowledge
from ckmap.baselines.taps import disturbance_covariance
from ckmap.model import AntennaArray, Recording
from ckmap.simulation import Link, Scenario, draw_channels, receive

SCENARIO = Scenario(AntennaArray(4, 2, polarizations=2), range(96), slots_per_cell=10)
ON_TAPS = [baselines.tmp, baselines.vbi_mmse, baselines.vbi_mmse_with_history]
PRACTICAL = [baselines.least_squares, baselines.omp, *ON_TAPS, baselines.lmmse_with_history]


def nmse_db(estimate, truth):
    return 10 * np.log10(np.sum(np.abs(estimate - truth) ** 2) / np.sum(np.abs(truth) ** 2))


@pytest.fixture(scope="module")
def slots():
    return [
        receive(part, Link(sinr_db=0), seed) for seed, part in enumerate(draw_channels(SCENARIO, 5).split())
    ]


def test_least_squares_leaves_the_disturbance():
    recording = receive(draw_channels(SCENARIO), Link(sinr_db=7)).recording
    assert nmse_db(baselines.least_squares(recording), recording.channels) == pytest.approx(-7, abs=0.2)


@pytest.mark.parametrize("estimator", PRACTICAL[1:])
def test_each_lies_between_least_squares_and_the_genie(estimator, slots):
    history, test = slots
    knowledge = Knowledge(history=history.recording, truth=test)
    genie, actual, plain = (
        nmse_db(method(test.recording, knowledge), test.recording.channels)
        for method in (baselines.genie_lmmse, estimator, baselines.least_squares)
    )
    assert genie < actual < plain - 7


@pytest.mark.parametrize("estimator", PRACTICAL)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scale_and_subcarrier_order_do_not_matter(estimator, scale, slots):
    order = np.random.default_rng(0).permutation(96)

    def changed(recording):
        received, pilots = scale * recording.received[:, order], recording.pilots[:, order]
        return replace(recording, received=received, pilots=pilots, subcarriers=order - 40)

    history, test = (part.recording for part in slots)
    expected = estimator(test, Knowledge(history=history))
    actual = estimator(changed(test), Knowledge(history=changed(history)))
    assert actual.dtype == np.complex64
    np.testing.assert_allclose(actual / scale, expected[:, order], atol=1e-3)


@pytest.mark.parametrize("estimator", PRACTICAL)
@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize(("array", "count"), [(AntennaArray(1, 1), 16), (AntennaArray(8, 4), 12)])
def test_silence_and_a_noiseless_flat_channel_come_back_unchanged(estimator, level, array, count):
    received = np.full((2, count, array.num_antennas), level, complex)
    recording = Recording(received, np.ones(count), np.zeros((2, 2)), array=array, subcarrier_spacing=15e3)
    np.testing.assert_allclose(estimator(recording, Knowledge(history=recording)), received, atol=1e-4)


def test_the_noise_floor_is_flat_and_leaves_an_interferer():
    samples = np.random.default_rng(0).normal(size=(1, 96, 17, 2)) @ [1, 1j] / 2**0.5
    levels = np.linalg.eigvalsh(disturbance_covariance(samples[..., 1:] + 2 * samples[..., :1]))[0]
    np.testing.assert_allclose(levels[:-1], levels[0])  # the sample covariance spreads them fivefold
    np.testing.assert_allclose(levels[[0, -1]], [1, 65], rtol=0.2)


def test_the_learned_lmmse_nears_the_filter_that_knows_the_covariances():
    rng = np.random.default_rng(0)
    tones = np.r_[:20, 23:51]  # uneven, which the methods on taps refuse
    delays = np.exp(-2j * np.pi * np.outer(tones, [0.013, 0.05, 0.11])) * np.sqrt([0.6, 0.3, 0.1])
    beams = np.exp(-1j * np.outer(np.arange(4), [0.3, 2.0])) * np.sqrt([0.8, 0.2])
    channels = delays @ (rng.normal(size=(200, 3, 2, 2)) @ [1, 1j] / 2**0.5) @ beams.T
    received = channels + rng.normal(size=(*channels.shape, 2)) @ [1, 1j] / 2**0.5
    setting = {"array": AntennaArray(4, 1), "subcarrier_spacing": 30e3, "subcarriers": tones}
    history, test = (Recording(y, np.ones(48), np.zeros((100, 2)), **setting) for y in np.split(received, 2))
    covariance = np.kron(delays @ delays.conj().T, beams @ beams.conj().T)
    best = received[100:].reshape(100, -1) @ np.linalg.solve(covariance + np.eye(192), covariance).T
    learned = baselines.lmmse_with_history(test, Knowledge(history=history))
    # It has to estimate the noise too, from under 30 samples a slot. Least squares is 15 dB behind.
    assert 0 < nmse_db(learned, channels[100:]) - nmse_db(best, channels[100:].reshape(100, -1)) < 2


def test_omp_recovers_paths_on_its_grid():
    n, column, row = np.indices((64, 4, 2)).reshape(3, 64, 8)
    channel = np.exp(-2j * np.pi * (n * 1.25 / 64 + column * 3 / 16 + row / 8))
    channel += 0.3j * np.exp(-2j * np.pi * (n * 7.5 / 64 - column * 5 / 16))
    rng = np.random.default_rng(0)
    pilots, noise = np.exp(2j * np.pi * rng.random(64)), 0.01 * rng.normal(size=(64, 8, 2)) @ [1, 1j]
    recording = Recording(
        pilots[:, None] * channel + noise, pilots, [0, 0], array=AntennaArray(4, 2), subcarrier_spacing=30e3
    )
    # Two gains are all that is left to estimate, out of 512 dimensions.
    assert nmse_db(baselines.omp(recording)[0], channel) < 10 * math.log10(2e-4 * 2 / 512) + 6


@pytest.mark.parametrize("estimator", ON_TAPS)
def test_uneven_subcarriers_are_refused(estimator, slots):
    recording = replace(slots[1].recording, subcarriers=np.r_[:95, 99])
    with pytest.raises(ValueError, match=r"subcarriers.*evenly spaced"):
        estimator(recording, Knowledge(history=recording))


@pytest.mark.parametrize(
    ("estimator", "field"),
    [
        (baselines.vbi_mmse_with_history, "history"),
        (baselines.lmmse_with_history, "history"),
        (baselines.lower_bound, "channel_map"),
        (baselines.genie_lmmse, "truth"),
    ],
)
def test_missing_knowledge_is_named(estimator, field, slots):
    with pytest.raises(ValueError, match=f"knowledge.{field}"):
        estimator(slots[1].recording)


def test_knowledge_of_other_slots_is_refused(slots):
    history, test = slots
    with pytest.raises(ValueError, match="num_slots"):
        baselines.genie_lmmse(test.recording, Knowledge(truth=history))
    other = replace(history.recording, subcarrier_spacing=15e3)
    with pytest.raises(ValueError, match="subcarrier_spacing"):
        baselines.vbi_mmse_with_history(test.recording, Knowledge(history=other))
