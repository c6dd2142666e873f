"""Load and save channel estimates."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.axes import axis_sizes
from ckmap.io.containers import Container, PathLike, open_container, write_container
from ckmap.io.reading_options import AXES
from ckmap.model import Estimates, checks, limits


def save_estimates(path: PathLike, estimates: Estimates, *, matlab_version: str = "5") -> None:
    """Write each field that is not None, atomically, as the suffix says: .npz, .h5, .hdf5 or .mat.

    `matlab_version` is "5" or "7.3". Variables of 2 GiB or more always make it 7.3.
    """
    checks.check_type(estimates, "estimates", Estimates)
    variables = {field.name: getattr(estimates, field.name) for field in fields(estimates)}
    write_container(path, variables, matlab_version)


def load_estimates(path: PathLike) -> Estimates:
    """Read a .npz, HDF5 or MATLAB file that holds at least `channels` and `error_variance`."""
    with open_container(path) as container:
        stored = container.find("channels")
        sizes = axis_sizes(stored.shape, AXES["channels"]) if stored else None
        if stored is None or sizes is None:
            raise container.error("expected channels as [slot, subcarrier, antenna]")
        num_slots, num_subcarriers, num_antennas = sizes.values()
        limits.check_signal_size(num_slots, num_subcarriers, num_antennas, f"{container.path}: channels")
        error_variance = _read(container, "error_variance", (num_slots,))
        if error_variance is None:
            raise container.error("error_variance is missing")
        flags = _read(container, "flags", (num_slots,))
        channels = container.read_complete(stored).reshape(num_slots, num_subcarriers, num_antennas)
        return Estimates(
            checks.as_complex_array(channels, f"{container.path}: channels"),
            checks.as_real_array(error_variance, f"{container.path}: error_variance"),
            np.zeros(num_slots, np.uint8) if flags is None else flags.astype(np.uint8),
            _read(container, "timing_offsets", (num_slots,)),
            _read(container, "interference_covariance", (num_slots, num_antennas, num_antennas)),
        )


def _read(container: Container, name: str, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """Read an optional variable that has `shape`, give or take MATLAB's axes of length one."""
    variable = container.find(name)
    if variable is None:
        return None
    if [size for size in variable.shape if size != 1] != [size for size in shape if size != 1]:
        raise container.error(f"expected {name} of shape {shape} to match channels, got {variable}")
    return container.read_complete(variable).reshape(shape)
