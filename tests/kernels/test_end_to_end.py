"""Every method on small odd sizes, so that each instruction set and the sanitizers meet all the C++."""

from functools import cache

import numpy as np
import pytest

import ckmap
from ckmap import AntennaArray

SPACING, NOISE, SLOTS = 30e3, 0.01, 9
LAYOUTS = {
    "odd": (AntennaArray(5, 3), np.arange(67)),
    "dual-polarized comb": (AntennaArray(3, 3, 2), np.arange(-65, 65, 2)),
    "line with a gap": (AntennaArray(17, 1), np.delete(np.arange(70), [33, 34, 35])),
}
BUILDERS = [
    {"method": "auto"},
    {"method": "auto", "synchronize": True},
    {"method": "message-passing", "interferer_paths": 3},
    {"method": "ici-unaware"},
    {"method": "omp"},
]
ESTIMATORS = [
    {"method": "auto"},
    {"method": "auto", "synchronize": True},
    {"method": "mmse-irc"},
    {"method": "mmse-irc", "covariance_rule": "delay-taps"},
]


@cache
def recording(dense, layout, seed):
    """Three fixed paths, and two interferers of two paths each, on in every other slot."""
    array, subcarriers = LAYOUTS[layout]
    rng = np.random.default_rng(seed)
    paths = ckmap.Paths([2e-7, 7e-7, 1.3e-6], [[0.5, 0.3], [-1.4, -0.6], [2.1, 1.0]], [0.5, 0.3, 0.2], array)
    channels = np.array([dense.channel(rng, paths, subcarriers) for _ in range(SLOTS)])
    pilots = np.exp(2j * np.pi * rng.random((SLOTS, 3, len(subcarriers))))
    received = pilots[:, 0, :, None] * channels + np.sqrt(NOISE) * dense.normal(rng, *channels.shape)
    for slot in range(SLOTS):
        other = ckmap.Paths(rng.uniform(0, 1e-6, 2), rng.uniform(-3, 3, (2, 2)), [0.2, 0.1], array)
        received[slot] += pilots[slot, 1 + slot % 2, :, None] * dense.channel(rng, other, subcarriers)
    return ckmap.Recording(
        received,
        pilots[:, 0],
        np.ones((SLOTS, 2)),
        pilots[:, 1:],
        array=array,
        subcarrier_spacing=SPACING,
        subcarriers=subcarriers,
        channels=channels,
    )


def accuracy_db(dense, layout, **options):
    test = recording(dense, layout, 1)
    return ckmap.build_map(recording(dense, layout, 0), **options).accuracy_db(test.channels, test.positions)


@cache
def default_map(dense, layout):
    return ckmap.build_map(recording(dense, layout, 0), num_paths=5)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("options", BUILDERS, ids=str)
def test_every_builder_finds_the_paths(layout, options, dense):
    limit_db = -10 if options["method"] == "omp" else -20  # OMP stays on its grid
    assert accuracy_db(dense, layout, num_paths=5, **options) < limit_db


@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_of_a_few_random_starts_finds_the_paths(layout, dense):
    """A single random start can settle with a path missing."""
    options = {"method": "message-passing", "start": "random", "num_paths": 20, "interferer_paths": 3}
    assert any(accuracy_db(dense, layout, seed=seed, **options) < -20 for seed in range(6))


@pytest.mark.parametrize("method", ["auto", "message-passing"])
def test_builders_start_from_an_older_map(method, dense):
    test = recording(dense, "odd", 1)
    channel_map = ckmap.build_map(
        test.select([0, 1]), num_paths=5, method=method, prior=default_map(dense, "odd")
    )
    assert channel_map.accuracy_db(test.channels, test.positions) < -20


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("options", ESTIMATORS, ids=str)
def test_every_estimator_gains_on_least_squares(layout, options, dense):
    test = recording(dense, layout, 1)
    estimator = ckmap.ChannelEstimator(default_map(dense, layout), **options)
    result = estimator.estimate(test.received, test.pilots, test.positions, return_covariance=True)
    least_squares = dense.error(test.received / test.pilots[..., None], test.channels)
    assert dense.error(result.channels, test.channels) < 0.1 * least_squares
    assert np.all(result.error_variance > 0)
    assert np.all(np.linalg.eigvalsh(result.interference_covariance) > 0)


@pytest.mark.parametrize("method", ["auto", "mmse-irc"])
def test_estimators_fill_in_between_pilots(method, dense):
    test = recording(dense, "odd", 1)
    estimator = ckmap.ChannelEstimator(
        default_map(dense, "odd"), method, pilot_subcarriers=range(0, 67, 2), output_subcarriers=range(67)
    )
    result = estimator.estimate(test.received[:, ::2], test.pilots[:, ::2], test.positions)
    assert dense.error(result.channels, test.channels) < 0.1


@pytest.mark.parametrize("position", [(3.0, 1.0), (99.0, 99.0)], ids=["beside the map", "far from it"])
def test_a_slot_outside_the_map_is_still_estimated(position, dense):
    test = recording(dense, "odd", 1)
    result = ckmap.ChannelEstimator(default_map(dense, "odd")).estimate(test.received, test.pilots, position)
    assert np.all(result.flags & ckmap.SlotFlag.UNMAPPED)
    assert dense.error(result.channels, test.channels) < 0.1
