"""The solver against a slow, dense twin that is written straight from the model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from ckmap.kernels.loader import core

SPACING, POWER = 30e3, 1e-4  # the signal is scaled to a peak of one


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def dictionary(paths, array, subcarriers):
    """[subcarrier, antenna, polarization and path], with the phases zero at the middle of band and panel."""
    columns, rows, polarizations = array
    stride = np.gcd.reduce(np.diff(subcarriers)) or 1
    middle = subcarriers[0] + ((subcarriers[-1] - subcarriers[0]) // stride + 1) // 2 * stride
    column, row = np.indices((columns, rows)).reshape(2, -1, 1)
    delays, u, v, _ = paths.T
    band = np.exp(-2j * np.pi * SPACING * np.outer(subcarriers - middle, delays))
    panel = np.exp(-1j * ((column - columns // 2) * u + (row - rows // 2) * v))
    return np.tile(band, polarizations)[:, None] * np.kron(np.eye(polarizations), panel)


def precisions_of(found):
    """[element, antenna, antenna], from the definition of the disturbance."""
    whitener, result = found["whitener"].astype(complex), []
    for first, end, first_direction, count in found["blocks"]:
        u = found["directions"][first_direction:][:count].astype(complex)
        passed = whitener.conj().T @ (np.eye(len(whitener)) - u.T @ u.conj()) @ whitener
        result += [weight * passed for weight in found["precisions"][first:end]]
    return np.array(result)


def prior_of(table, polarizations, parking, fading):
    """The covariance of one port's gains, at unit power."""
    independent = np.diag(np.tile(table[:, 3] / table[:, 3].sum(), polarizations))
    if parking is None:
        return independent
    patterns, doubts, _ = parking
    return fading * independent + (1 - fading) * (patterns.T @ patterns.conj() + np.diag(doubts))


def twin(found, array, subcarriers, received, pilots, paths, parking, fading, power=POWER):
    """Gains, their covariance, and the log-densities of the signal with and without the paths."""
    symbols, rows = np.flatnonzero(pilots.any(axis=(0, 2)))[found["symbols"]], found["rows"]
    signal = received[symbols, rows].ravel() / found["unit"]
    factors = np.hstack(
        [
            np.vstack(
                (own[symbols, rows] / unit)[:, None, None] * dictionary(table, array, subcarriers)[rows]
            )
            for own, unit, table in zip(pilots, found["pilot_units"], paths, strict=True)
        ]
    )
    ports = zip(paths, parking or [None] * len(paths), fading, strict=True)
    prior = power * block_diag(*(prior_of(table, array[2], *rest) for table, *rest in ports))
    disturbance = block_diag(*np.linalg.inv(precisions_of(found)))
    total = disturbance + factors @ prior @ factors.conj().T
    weights = np.linalg.solve(total, factors @ prior).conj().T

    def log_density(covariance):
        return -np.vdot(signal, np.linalg.solve(covariance, signal)).real - np.linalg.slogdet(covariance)[1]

    covariance = prior - weights @ factors @ prior
    return weights @ signal, covariance, log_density(total), log_density(disturbance)


def slot(rng, array, subcarriers, pilots, counts, parking):
    """Each port's paths, and their signal under an interferer whose direction turns, and a spur."""
    paths = [rng.uniform([0, -3, -3, 0.05], [2e-6, 3, 3, 1], (count, 4)) for count in counts]
    antennas, shape = np.prod(array), pilots.shape[1:]
    received = 0.3 * gaussian(rng, *shape, antennas)
    for own, table, parked in zip(pilots, paths, parking or [None] * len(paths), strict=True):
        gains = gaussian(rng, len(table) * array[2]) if parked is None else 3 * parked[0][0]
        received += own[..., None] * (dictionary(table, array, subcarriers) @ gains)
    interferer = np.exp(-0.2j * np.outer(subcarriers, [0, 1])) @ gaussian(rng, 2, antennas)
    received += 5 * gaussian(rng, *shape, 1) * interferer
    received[0, len(subcarriers) // 2] *= 30
    return received.astype(np.complex64), paths


def check(array, subcarriers, pilots, counts, by_block, seed, parking=()):
    pilots = pilots.astype(np.complex64)
    received, paths = slot(np.random.default_rng(seed), array, subcarriers, pilots, counts, parking)
    found = core.solve(array, SPACING, subcarriers, received, pilots, paths, POWER, by_block, parking)
    gains, covariance, with_paths, without = twin(
        found, array, subcarriers, received, pilots, paths, parking, found["fading"]
    )

    bounds = np.cumsum([0, *counts]) * array[2]
    own = np.zeros_like(covariance)
    for ports, root in found["couplings"]:
        columns = np.concatenate([np.arange(bounds[port], bounds[port + 1]) for port in ports])
        own[np.ix_(columns, columns)] = root.conj().T @ root
    scales = np.sqrt(np.diag(covariance).real)
    assert np.abs((np.hstack(found["gains"])[0] - gains) / scales).max() < 0.02
    assert np.abs((own - covariance) / np.outer(scales, scales)).max() < 0.01
    assert found["log_evidence"] == pytest.approx(with_paths - without, rel=2e-3, abs=0.05)
    assert found["log_likelihood"] == pytest.approx(without, rel=1e-3, abs=0.5)
    for port, table in enumerate(paths):
        columns, part = np.vstack(dictionary(table, array, subcarriers)), slice(*bounds[port : port + 2])
        error = np.vdot(columns, columns @ covariance[part, part]).real / len(columns)
        assert found["error_variances"][port] == pytest.approx(error, rel=0.01)
    return found


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    array=st.sampled_from([(1, 1, 1), (3, 1, 1), (1, 2, 2), (3, 3, 1), (5, 1, 2)]),
    width=st.integers(1, 31),
    symbols=st.integers(1, 2),
    counts=st.lists(st.integers(1, 19), min_size=1, max_size=3),
    by_block=st.booleans(),
    seed=st.integers(0, 999),
)
def test_any_sizes_and_pilots_of_any_modulus(array, width, symbols, counts, by_block, seed):
    rng = np.random.default_rng(seed)
    subcarriers = np.sort(rng.permutation(2 * width)[:width]) - 17
    pilots = gaussian(rng, len(counts), symbols, width) * (rng.random((len(counts), symbols, width)) < 0.8)
    pilots[0, 0, 0] = 1
    check(array, subcarriers, pilots, counts, by_block, seed)


@pytest.mark.parametrize("by_block", [False, True])
def test_blocks_with_the_same_pattern_share_their_products(by_block):
    pilots = np.exp(2j * np.pi * np.random.default_rng(0).random((1, 1, 109)))
    found = check((3, 2, 1), np.arange(109), pilots, [23], by_block, seed=1)
    assert (len(found["directions"]) > 0) == by_block


def test_only_ports_whose_pilots_overlap_are_solved_together():
    """Two combs, and on the first of them cover codes over frequency and over time."""
    base = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 52)))
    comb, sign = np.arange(52) % 2 == 0, (-1) ** (np.arange(52) // 2)
    pilots = np.array([base * comb, base * comb * sign, base * ~comb, base * comb * [[1], [-1]]])
    pilots[:, 0, 26] = pilots[:, 1, 26] = 0  # where the spur is, whose weight would couple the symbols
    found = check((2, 2, 1), np.arange(52), pilots, [5, 7, 3, 4], True, seed=2)
    assert [ports for ports, _ in found["couplings"]] == [[0, 1], [2], [3]]


def parking_of(rng, patterns, columns):
    return (
        gaussian(rng, patterns, columns) / np.sqrt(patterns * columns),
        rng.random(columns) / 100 / columns,
        1 / 216,
    )


@pytest.mark.parametrize("by_block", [False, True])
@pytest.mark.parametrize("array", [(3, 2, 1), (2, 1, 2)])
def test_parked_ports_are_solved_with_one_that_fades(array, by_block):
    rng = np.random.default_rng(4)
    parking = [parking_of(rng, 2, 7 * array[2]), None, parking_of(rng, 1, 17 * array[2])]
    found = check(array, np.arange(29), gaussian(rng, 3, 2, 29), [7, 4, 17], by_block, 5, parking)
    assert [share < 0.9 for share in found["fading"]] == [True, False, True]


@pytest.mark.parametrize("strength", [0, 0.1, 0.2, 0.3])
def test_the_share_of_fading_is_its_posterior_mean(strength):
    """The pattern is there, and other gains of this `strength` beside it."""
    rng, array, subcarriers = np.random.default_rng(6), (4, 1, 1), np.arange(40)
    paths, parking = [rng.uniform([0, -3, 0, 0.5], [20e-6, 3, 0, 1], (9, 4))], [parking_of(rng, 1, 9)]
    gains = 0.5 * parking[0][0][0] + strength * gaussian(rng, 9) / 3
    received = (dictionary(paths[0], array, subcarriers) @ gains + 0.3 * gaussian(rng, 1, 40, 4)).astype(
        np.complex64
    )
    pilots, power = np.ones((1, 1, 40), np.complex64), 0.25
    found = core.solve(array, SPACING, subcarriers, received, pilots, paths, power, False, parking)

    shares, chances = 6.0 ** -np.arange(4), np.array([0.15, 0.05, 0.05, 0.75])
    given = found, array, subcarriers, received, pilots, paths, parking
    evidence = np.array([twin(*given, [share], power)[2] for share in shares])
    mean = np.average(shares, weights=chances * np.exp(evidence - evidence.max()))
    assert found["fading"][0] == pytest.approx(mean if mean < 0.9 else 1, rel=0.01)


def test_the_unrolled_width_of_32_antennas():
    pilots = np.exp(2j * np.pi * np.random.default_rng(0).random((1, 1, 25)))
    assert len(check((8, 4, 1), np.arange(25), pilots, [9], True, seed=3)["directions"]) > 0


def nulls_on_a_wide_band(lone_power):
    """An interferer that turns within three directions, and another on 12 subcarriers alone."""
    rng, tones = np.random.default_rng(1), np.arange(1200)
    span = np.linalg.qr(gaussian(rng, 64, 4))[0].T
    turning = np.exp(-0.02j * np.outer(tones, [0, 1, 2])) @ span[:3]
    received = gaussian(rng, 1200, 64) + 5 * gaussian(rng, 1200, 1) * turning
    received[600:612] += np.sqrt(lone_power) * gaussian(rng, 12, 1) * gaussian(rng, 64)
    paths = [np.array([[0, 0, 0, 1.0]])]
    found = core.solve((8, 8, 1), SPACING, tones, received[None], np.ones((1, 1, 1200)), paths, POWER, True)
    return found, span[:3], turning, received


def test_a_wide_bands_nulls_lie_in_the_span_of_its_interference():
    found, span, turning, _ = nulls_on_a_wide_band(0)
    directions = np.linalg.solve(found["whitener"], found["directions"].T).T
    # From a block's own dozen samples, they would have 7% of their energy elsewhere.
    assert np.linalg.norm(directions @ span.conj().T) ** 2 > 0.99 * np.linalg.norm(directions) ** 2
    precisions = precisions_of(found)
    passed = np.einsum("nm,nmk,nk->n", turning.conj(), precisions, turning).real / 3
    assert np.mean(passed / np.einsum("nmm->n", precisions).real * 64) < 0.05


def test_a_narrow_interferer_is_nulled_on_a_wide_band_too():
    found, _, _, received = nulls_on_a_wide_band(0.6)
    lone = (received - nulls_on_a_wide_band(0)[3])[600:612]
    precisions = precisions_of(found)[600:612]
    passed = np.einsum("nm,nmk,nk->", lone.conj(), precisions, lone).real / np.linalg.norm(lone) ** 2
    assert passed < 0.3 * np.einsum("nmm->", precisions).real / 12 / 64
