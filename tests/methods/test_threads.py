"""Several threads on one slot, and a caller's own output array."""

import multiprocessing
import sys

import numpy as np
import pytest

import ckmap
from ckmap.kernels.loader import core

ARRAY, SPACING, SUBCARRIERS = ckmap.AntennaArray(8, 4), 30e3, 2412  # long enough for the threads to start
HERE = (1.0, 1.0)


def normal(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


@pytest.fixture(scope="module")
def link():
    """A map that lacks one weak path of the channel, and two slots with an interferer and a loud block."""
    rng = np.random.default_rng(0)
    delays, frequencies = rng.uniform(0, 1e-6, 9), rng.uniform(-2, 2, (9, 2))
    powers = np.array([1] * 7 + [0.05, 7]) / 7
    steering = np.exp(-1j * frequencies @ np.indices((8, 4)).reshape(2, -1))
    ramps = np.exp(-2j * np.pi * SPACING * np.outer(np.arange(SUBCARRIERS), delays)) * np.sqrt(powers)
    channels = (ramps[:, :8] * normal(rng, 2, 1, 8)) @ steering[:8]
    disturbance = normal(rng, 2, SUBCARRIERS, 1) * steering[8] + 0.3 * normal(rng, 2, SUBCARRIERS, 32)
    disturbance[:, 1200:1212] *= 10
    paths = ckmap.Paths(delays[:7], frequencies[:7], powers[:7], ARRAY)
    channel_map = ckmap.ChannelMap.from_cells(
        {(0, 0): ckmap.Cell(paths, 14, 0.1)},
        cell_size=2.0,
        array=ARRAY,
        subcarrier_spacing=SPACING,
        subcarriers=range(SUBCARRIERS),
        method="auto",
        num_paths=60,
    )
    pilots = np.exp(2j * np.pi * rng.random((2, SUBCARRIERS))).astype(np.complex64)
    return channel_map, (pilots[..., None] * channels + disturbance).astype(np.complex64), pilots, channels


def assert_identical(one, other):
    for name in ("channels", "error_variance", "flags", "interference_covariance"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.mark.parametrize(("method", "most_db"), [("auto", -22), ("mmse-irc", -15)])
@pytest.mark.parametrize(("threads", "slots"), [(2, 1), (3, 1), (4, 2)])
def test_threads_change_no_bit_of_a_slot(link, method, most_db, threads, slots):
    channel_map, received, pilots, channels = link
    alone, helped = (
        ckmap.ChannelEstimator(channel_map, method, count).estimate(
            received[:slots], pilots[:slots], HERE, return_covariance=True
        )
        for count in (1, threads)
    )
    assert_identical(alone, helped)
    error = np.linalg.norm(helped.channels - channels[:slots]) / np.linalg.norm(channels[:slots])
    assert 20 * np.log10(error) < most_db


def test_threads_change_no_bit_of_a_grid(link):
    channel_map, received, pilots, _ = link
    combs = np.arange(SUBCARRIERS) % 2 == np.arange(2)[:, None, None]
    alone, helped = (
        ckmap.ChannelEstimator(channel_map, threads=count).estimate_grid(
            received[None], pilots * combs, [HERE, HERE]
        )
        for count in (1, 2)
    )
    assert_identical(alone, helped)


def test_bad_input_is_named_with_threads_too(link):
    channel_map, received, pilots, _ = link
    broken = received[0].copy()
    broken[-1, -1] = np.nan
    with pytest.raises(ckmap.InputError, match=r"received.*NaN"):
        ckmap.ChannelEstimator(channel_map, threads=2).estimate(broken, pilots[0], HERE)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_team_works_on_in_the_child_of_a_fork(link):
    channel_map, received, pilots, _ = link
    estimator = ckmap.ChannelEstimator(channel_map)

    def estimate():
        return estimator.estimate(received[0], pilots[0], HERE).channels

    def fork_with_helpers_running():
        expected = estimate()
        child = multiprocessing.get_context("fork").Process(
            target=lambda: np.testing.assert_array_equal(estimate(), expected), daemon=True
        )
        child.start()
        child.join(60)
        return child.exitcode

    assert core.with_team(2, fork_with_helpers_running) == 0


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_estimates_go_into_the_callers_array(link, dtype):
    channel_map, received, pilots, _ = link
    estimator, received = ckmap.ChannelEstimator(channel_map), received.astype(dtype)
    for estimate, inputs in (
        (estimator.estimate, (received, pilots)),
        (estimator.estimate_grid, (received[:, None], pilots[:, None, None])),
    ):
        expected = estimate(*inputs, HERE).channels
        out = np.full_like(expected, np.nan)
        assert estimate(*inputs, HERE, out=out).channels is out
        np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda received: received.tolist(), "array"),
        (lambda received: np.empty_like(received[0]), "shape"),
        (lambda received: np.empty(received.shape, complex), "complex64"),
        (lambda received: np.empty_like(received, order="F"), "C order"),
        (
            lambda received: np.frombuffer(received.tobytes(), np.complex64).reshape(received.shape),
            "writable",
        ),
        (lambda received: received, "overlap"),
    ],
)
def test_an_unfit_output_array_is_refused(link, make, cause):
    channel_map, received, pilots, _ = link
    with pytest.raises(ckmap.InputError, match=f"^out: .*{cause}"):
        ckmap.ChannelEstimator(channel_map).estimate(received[:1], pilots[:1], HERE, out=make(received[:1]))
