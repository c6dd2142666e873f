"""The baselines' kernels against dense and exhaustive oracles."""

import itertools

import numpy as np
import pytest

from ckmap.kernels.baselines import denoise_taps, matching_pursuit
from ckmap.kernels.loader import core


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def responses(length, points):
    return np.exp(-2j * np.pi * np.outer(np.arange(length), np.arange(points)) / points) / np.sqrt(length)


def pursuit_problem(signals, oversampling):
    """The kernel's arguments for [snapshot, subcarrier, column, row] signals, and the dense dictionary."""
    band, columns, rows = (responses(n, n * oversampling if n > 1 else 1) for n in signals.shape[1:])
    gram = band.conj().T @ band
    overlaps = np.concatenate([gram[0, :0:-1], gram[:, 0]])
    correlations = np.einsum("nd,sncr->scrd", band.conj(), signals)
    return (correlations, overlaps, columns, rows), np.kron(band, np.kron(columns, rows))


@pytest.mark.parametrize("shape", [(1, 17, 3, 2), (4, 9, 5, 1), (3, 8, 1, 4), (2, 1, 7, 3)])
@pytest.mark.parametrize("oversampling", [1, 3])
def test_pursuit_equals_dense_omp(shape, oversampling):
    signals = gaussian(np.random.default_rng(3), *shape)
    arguments, dictionary = pursuit_problem(signals, oversampling)
    result = matching_pursuit(*arguments, max_paths=9)

    support, targets = [], signals.reshape(len(signals), -1).T
    residual = targets
    for _ in range(9):
        support.append(np.argmax(np.sum(np.abs(dictionary.conj().T @ residual) ** 2, axis=1)))
        gains = np.linalg.lstsq(dictionary[:, support], targets, rcond=None)[0]
        residual = targets - dictionary[:, support] @ gains
    grid = [arguments[0].shape[-1], arguments[2].shape[1], arguments[3].shape[1]]
    assert np.ravel_multi_index(result.atoms.T, grid).tolist() == support
    np.testing.assert_allclose(result.gains, gains, atol=1e-4)
    assert result.explained_energy == pytest.approx(np.linalg.norm(targets - residual) ** 2, rel=1e-5)


@pytest.mark.parametrize(("stop_level", "found"), [(0, 3), (1e-6, 2), (0.02, 1), (2, 0)])
def test_pursuit_stops_at_its_level_or_at_an_exact_fit(stop_level, found):
    dictionary = pursuit_problem(np.zeros((1, 16, 4, 2)), 1)[1]
    signal = dictionary[:, [5, 70, 33]] @ [1, 0.1j, 1e-4]
    result = matching_pursuit(*pursuit_problem(signal.reshape(1, 16, 4, 2), 1)[0], 50, stop_level)
    np.testing.assert_allclose(result.gains[:, 0], [1, 0.1j, 1e-4][:found], atol=1e-6)


def test_pursuit_takes_no_more_atoms_than_there_are_dimensions():
    signals = gaussian(np.random.default_rng(0), 2, 3, 2, 1)
    result = matching_pursuit(*pursuit_problem(signals, 4)[0], max_paths=1000)
    assert len(result.atoms) == 6
    assert result.explained_energy == pytest.approx(np.linalg.norm(signals) ** 2, rel=1e-4)


def exhaustive_posterior(observed, noise, slab, on, off, gate):
    supports = np.array(list(itertools.product([0, 1], repeat=len(observed))))
    chain = np.array([[1 - on, on], [off, 1 - off]])
    priors = (
        np.array([off, on])[supports[:, 0]] / (on + off) * chain[supports[:, :-1], supports[:, 1:]].prod(1)
    )
    variances = noise + slab * supports
    likelihoods = np.prod(np.exp(-(np.abs(observed) ** 2) / variances) / variances, axis=1)
    evidence = priors @ likelihoods
    weights, opened = priors * likelihoods / evidence, gate * evidence
    opened /= opened + (1 - gate) * likelihoods[0]
    support, slab_means = weights @ supports, observed * slab / (slab + noise)
    energies = support * (np.abs(slab_means) ** 2 + slab * noise / (slab + noise))
    means = opened * support * slab_means
    pairs = 2 * supports[:, :-1] + supports[:, 1:]
    transitions = np.reshape([weights @ np.sum(pairs == pair, axis=1) for pair in range(4)], (2, 2))
    variance = np.mean(opened * energies - np.abs(means) ** 2)
    return means, variance, opened, support.sum(), energies.sum(), transitions


@pytest.mark.parametrize("beams", [1, 2, 7, 10])
def test_denoiser_equals_a_sum_over_all_supports(beams):
    rng = np.random.default_rng(beams)
    observed = gaussian(rng, 6, beams)
    parameters = rng.uniform([0.5, 0.1, 0.05, 0.05, 0.05], [3, 9, 0.95, 0.95, 0.95], (6, 5))
    parameters[:2, 4] = [0, 1]
    result = denoise_taps(observed, *parameters.T)
    for tap in range(6):
        for actual, expected in zip(
            result, exhaustive_posterior(observed[tap], *parameters[tap]), strict=True
        ):
            np.testing.assert_allclose(actual[tap], expected, atol=1e-12)


def test_denoiser_survives_overwhelming_evidence_on_a_long_chain():
    observed = np.tile([1.0, 0.0], 512)
    result = denoise_taps(observed, 1e-30, 1.0, 1e-9, 1e-9, 1e-9)
    np.testing.assert_allclose(result.means, observed, atol=1e-9)
    np.testing.assert_allclose(result.transitions, [[0, 511], [512, 0]], atol=1e-6)
    assert result.gates == 1


GOOD = (np.ones((1, 2, 2, 3)), np.ones(5), np.ones((2, 4)), np.ones((2, 4)))


@pytest.mark.parametrize(
    "call",
    [
        lambda: matching_pursuit(GOOD[0][0], *GOOD[1:], 1),
        lambda: matching_pursuit(GOOD[0] * np.nan, *GOOD[1:], 1),
        lambda: matching_pursuit(*GOOD, -1),
        lambda: core.matching_pursuit(GOOD[0], np.ones(4), *GOOD[2:], 1, 0),
        lambda: core.matching_pursuit(*GOOD[:3], np.ones((3, 4)), 1, 0),
        lambda: core.matching_pursuit(*GOOD[:3], np.ones((2, 0)), 1, 0),
        lambda: core.matching_pursuit(GOOD[0][:0], *GOOD[1:], 1, 0),
        lambda: core.matching_pursuit(*GOOD, -1, 0),
        lambda: denoise_taps(np.ones((2, 0)), 1, 1, 0.5, 0.5, 0.5),
        lambda: denoise_taps(np.ones((2, 3)), np.ones(3), 1, 0.5, 0.5, 0.5),
        lambda: denoise_taps(np.ones(3), 0, 1, 0.5, 0.5, 0.5),
        lambda: denoise_taps(np.ones(3), 1, 1, 1.5, 0.5, 0.5),
        lambda: core.denoise_taps(np.ones((2, 3)), np.ones((1, 5))),
        lambda: core.denoise_taps(np.ones(3), np.ones((3, 5))),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(ValueError, match="expected"):
        call()
