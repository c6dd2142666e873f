"""Write estimates as they are made, in the layout of `save_estimates`."""

import contextlib
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ckmap.io.atomic import atomic_write, scratch_directory
from ckmap.io.containers import PathLike, output_format, write_container
from ckmap.io.containers.hdf5 import create_hdf5
from ckmap.io.spool import Spool
from ckmap.model import Estimates, GridEstimates

Block = Estimates | GridEstimates


class _SpooledArray(NamedTuple):
    spool: Spool
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def save_estimate_blocks(path: PathLike, blocks: Iterable[Block], num_slots: int) -> None:
    """Write consecutive blocks, `num_slots` slots in all, atomically and in the format of the suffix.

    HDF5 and .npz need the memory of one block. MATLAB's column-major layout needs that of all of them.
    """
    file_format = output_format(path)
    if file_format == "hdf5":
        with atomic_write(path) as temporary:
            _write_hdf5(temporary, blocks, num_slots)
    elif file_format == "npz":
        with atomic_write(path) as temporary, _spooled(blocks, num_slots, temporary.parent) as arrays:
            _write_npz(temporary, arrays)
    else:
        with _spooled(blocks, num_slots, scratch_directory(path)) as arrays:
            views = {name: spool.view(0, shape, dtype) for name, (spool, shape, dtype) in arrays.items()}
            write_container(path, views)


def _variables(block: Block) -> Iterator[tuple[str, NDArray[Any]]]:
    return ((f.name, values) for f in fields(block) if (values := getattr(block, f.name)) is not None)


def _write_hdf5(path: Path, blocks: Iterable[Block], num_slots: int) -> None:
    with create_hdf5(path) as file:
        start = 0
        for block in blocks:
            stop = start + len(block.channels)
            for name, values in _variables(block):
                if name not in file:
                    file.create_dataset(name, (num_slots, *values.shape[1:]), values.dtype)
                file[name][start:stop] = values
            start = stop


@contextlib.contextmanager
def _spooled(blocks: Iterable[Block], num_slots: int, directory: Path) -> Iterator[dict[str, _SpooledArray]]:
    """Collect each variable on its own: the blocks interleave them, and these formats cannot."""
    arrays: dict[str, _SpooledArray] = {}
    with contextlib.ExitStack() as stack:
        for block in blocks:
            for name, values in _variables(block):
                if name not in arrays:
                    spool = stack.enter_context(contextlib.closing(Spool(directory)))
                    arrays[name] = _SpooledArray(spool, (num_slots, *values.shape[1:]), values.dtype)
                arrays[name].spool.append(values.astype(arrays[name].dtype, copy=False))
        yield arrays


def _write_npz(path: Path, arrays: dict[str, _SpooledArray]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, (spool, shape, dtype) in arrays.items():
            header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(member, header)
                member.writelines(spool.pieces())
