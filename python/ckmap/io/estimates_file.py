"""Load and save channel estimates."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.axes import axis_sizes
from ckmap.io.containers import Container, PathLike, open_container, write_container
from ckmap.io.reading_options import AXES, GRID_AXES
from ckmap.model import Estimates, GridEstimates, checks, limits

_PER_PORT = ("flags", "powers", "sinr_db", "timing_offsets", "frequency_offsets", "position_errors")


def save_estimates(
    path: PathLike, estimates: Estimates | GridEstimates, *, matlab_version: str = "5"
) -> None:
    """Write each field that is not None, atomically, as the suffix says: .npz, .h5, .hdf5 or .mat.

    `matlab_version` is "5" or "7.3". Variables of 2 GiB or more always make it 7.3.
    """
    if not isinstance(estimates, GridEstimates):
        checks.check_type(estimates, "estimates", Estimates)
    variables = {field.name: getattr(estimates, field.name) for field in fields(estimates)}
    write_container(path, variables, matlab_version)


def load_estimates(path: PathLike) -> Estimates | GridEstimates:
    """Read a .npz, HDF5 or MATLAB file that holds at least `channels` and `error_variance`.

    One that holds all the figures of each port gives `GridEstimates`.
    """
    with open_container(path) as container:
        is_grid = all(container.matches(name) for name in _PER_PORT)
        axes, stored = (GRID_AXES if is_grid else AXES)["channels"], container.find("channels")
        sizes = axis_sizes(stored.shape, axes) if stored else None
        if stored is None or sizes is None:
            raise container.error(f"expected channels as [{', '.join(axes)}]")
        shape = tuple(sizes.values())
        slots, (subcarriers, antennas) = shape[0], shape[-2:]
        limits.check_slot_size(subcarriers, antennas, f"{container.path}: channels")
        error_variance = _read(container, "error_variance", shape[:-2])
        if error_variance is None:
            raise container.error("error_variance is missing")
        names = _PER_PORT if is_grid else ("flags", "timing_offsets", "position_errors")
        found: dict[str, Any] = {name: _read(container, name, shape[: 1 + is_grid]) for name in names}
        found["positions"] = _read(container, "positions", (*shape[: 1 + is_grid], 2))
        found["flags"] = (
            np.zeros(slots, np.uint8) if found["flags"] is None else found["flags"].astype(np.uint8)
        )
        found["interference_covariance"] = _read(
            container, "interference_covariance", (slots, antennas, antennas)
        )
        if is_grid and (by_block := container.find("block_covariance")):
            blocks = by_block.size // max(slots * antennas**2, 1)
            found["block_covariance"] = _read(
                container, "block_covariance", (slots, blocks, antennas, antennas)
            )
        return (GridEstimates if is_grid else Estimates)(
            checks.as_complex_array(
                container.read_complete(stored).reshape(shape), f"{container.path}: channels"
            ),
            checks.as_real_array(error_variance, f"{container.path}: error_variance"),
            **found,
        )


def _read(container: Container, name: str, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """Read an optional variable that has `shape`, give or take MATLAB's axes of length one."""
    variable = container.find(name)
    if variable is None:
        return None
    if [size for size in variable.shape if size != 1] != [size for size in shape if size != 1]:
        raise container.error(f"expected {name} of shape {shape} to match channels, got {variable}")
    return container.read_complete(variable).reshape(shape)
