import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmap.io import load_estimates, save_estimates
from ckmap.model import Estimates, FileFormatError, GridEstimates


@pytest.mark.parametrize(
    ("name", "version"), [("e.npz", "5"), ("e.hdf5", "5"), ("e.mat", "5"), ("e.mat", "7.3")]
)
@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(
    shape=st.tuples(*[st.integers(1, 3)] * 3),
    dtype=st.sampled_from([np.complex64, np.complex128]),
    extras=st.booleans(),
)
def test_every_format_round_trips(tmp_path_factory, name, version, shape, dtype, extras):
    rng, (slots, _, antennas) = np.random.default_rng(shape), shape
    original = Estimates(
        (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(dtype),
        rng.random(slots),
        rng.integers(256, size=slots, dtype=np.uint8),
    )
    if extras:
        original.timing_offsets = np.append(rng.normal(size=slots - 1), np.nan)
        original.interference_covariance = rng.normal(size=(slots, antennas, antennas, 2)) @ [1, 1j]
    path = tmp_path_factory.getbasetemp() / name
    save_estimates(path, original, matlab_version=version)
    for got, expected in zip(*map(dataclasses.astuple, (load_estimates(path), original)), strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize(
    ("name", "version"), [("e.npz", "5"), ("e.h5", "5"), ("e.mat", "5"), ("e.mat", "7.3")]
)
@pytest.mark.parametrize("shape", [(2, 3, 4, 5, 6), (1, 1, 1, 1, 1), (3, 1, 2, 24, 1)])
def test_the_estimates_of_grids_round_trip(tmp_path, name, version, shape):
    rng, (slots, ports, times, _, antennas) = np.random.default_rng(0), shape
    covariances = rng.normal(size=(slots, 2, antennas, antennas, 2)) @ [1, 1j]
    original = GridEstimates(
        rng.normal(size=(*shape, 2)) @ [1, 1j],
        rng.random((slots, ports, times)),
        rng.integers(256, size=(slots, ports), dtype=np.uint8),
        *rng.random((3, slots, ports)),
        np.full((slots, ports), np.nan),
        rng.random((slots, ports, 2)),
        rng.random((slots, ports)),
        *((covariances[:, 0], covariances) if times > 1 else ()),
    )
    save_estimates(tmp_path / name, original, matlab_version=version)
    for got, expected in zip(
        *map(dataclasses.astuple, (load_estimates(tmp_path / name), original)), strict=True
    ):
        np.testing.assert_array_equal(got, expected, strict=True)


def test_only_channels_and_error_variance_are_needed(tmp_path):
    path, channels = tmp_path / "e.npz", np.ones((2, 3, 4), complex)
    np.savez(path, Channels=channels, error_variance=[[1.0, 2.0]])
    estimates = load_estimates(path)
    assert (estimates.error_variance.tolist(), estimates.flags.tolist()) == ([1, 2], [0, 0])
    for others in ({}, {"error_variance": [1.0]}):
        np.savez(path, channels=channels, **others)
        with pytest.raises(FileFormatError, match=r"error_variance.*holds: channels \(2 x 3 x 4"):
            load_estimates(path)
