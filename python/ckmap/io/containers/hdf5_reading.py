"""List and read HDF5 files, and MATLAB's version 7.3, which is HDF5 with reversed axes."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckmap.io.containers.base import MANY_ARRAYS, Gaps, Variable
from ckmap.io.containers.complex_parts import as_numbers, complex_fields
from ckmap.io.containers.hdf5_storage import check_filters, find_gaps
from ckmap.model.checks import IntArray

# h5py raises these for a type that NumPy lacks, such as a time or a 24-bit integer.
_ODD_TYPE_ERRORS = (TypeError, ValueError, OSError, RuntimeError)


@contextlib.contextmanager
def open_hdf5(path: str, *, matlab: bool) -> Iterator[list[Variable]]:
    """Yield the datasets of every group and the root's attributes, having read no dataset."""
    import h5py

    with h5py.File(path, "r") as file:
        variables = list(_members(file, "", matlab, follow_links=True))
        taken = {variable.name for variable in variables}
        names = [name for name in file.attrs if isinstance(name, str) and name not in taken]
        yield variables + [_attribute(name, file.attrs) for name in names]


def _members(group: Any, prefix: str, matlab: bool, follow_links: bool) -> Iterator[Variable]:
    """Links to groups are followed one step, which serves `latest -> run7` and cannot run in circles."""
    import h5py

    paths: list[bytes] = []
    group.id.links.visit(paths.append)
    # MATLAB keeps the contents of cell arrays and objects in groups named #refs# and #subsystem#.
    for path in (path for path in paths if not path.startswith(b"#")):
        name = prefix + path.decode(errors="replace")
        is_link = group.id.links.get_info(path).type != h5py.h5l.TYPE_HARD
        try:
            node = group[path]
        except (KeyError, OSError, RuntimeError) as error:
            if "unable to lock" in str(error):
                raise BlockingIOError from error
            if not is_link:
                raise
            target = np.atleast_1d(group.id.links.get_val(path))
            yield Variable.other(name, "dangling link", dangling=b":".join(target).decode(errors="replace"))
            continue
        if isinstance(node, h5py.Dataset):
            try:
                yield _dataset(name, node, matlab or "MATLAB_class" in node.attrs)
            except _ODD_TYPE_ERRORS:
                yield Variable.other(name, "of a type that NumPy lacks")
        elif isinstance(node, h5py.Group) and is_link and follow_links:
            yield from _members(node, f"{name}/", matlab, follow_links=False)


def _attribute(name: str, attributes: Any) -> Variable:
    with contextlib.suppress(*_ODD_TYPE_ERRORS):
        header = attributes.get_id(name)
        if header.dtype.kind in "iufc" and header.shape is not None:
            return Variable(name, header.shape, header.dtype.name, True, lambda: np.asarray(attributes[name]))
    return Variable.other(name, "attribute")


def _dataset(name: str, dataset: Any, matlab: bool) -> Variable:
    if dataset.shape is None or dataset.attrs.get("MATLAB_empty", 0):
        return Variable(name, (0, 0), "empty", True, lambda: np.empty((0, 0)))
    stored_shape, dtype = dataset.shape + dataset.dtype.shape, dataset.dtype.base
    shape = stored_shape[::-1] if matlab else stored_shape
    matlab_class = np.asarray(dataset.attrs.get("MATLAB_class", b"")).astype(bytes).item().decode()
    if matlab_class == "char" or "MATLAB_object_decode" in dataset.attrs:
        return Variable.other(name, "text" if matlab_class == "char" else matlab_class, shape)
    is_compound = complex_fields(dtype) is not None
    if not is_compound and dtype.kind not in "iufc":
        return Variable.other(name, MANY_ARRAYS if matlab and dtype.hasobject else dtype.name, shape)

    def stored_axis(axis: int) -> int:
        return len(shape) - 1 - axis if matlab else axis

    def read(selection: Any) -> NDArray[Any]:
        if not dataset.shape and not dataset.is_virtual and not dataset.id.get_storage_size():
            raise ValueError(f"{name} is declared, but no data was written to it")
        try:
            return as_numbers(np.asarray(dataset[selection]))
        except OSError:
            check_filters(dataset)
            return as_numbers(np.asarray(dataset[selection]))  # a plugin may have been loaded

    def load() -> NDArray[Any]:
        return read(()).T if matlab else read(())

    def load_part(axis: int, indices: IntArray) -> NDArray[Any]:
        axis = stored_axis(axis)
        runs = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
        if len(runs) == 1:
            values = read((slice(None),) * axis + (slice(indices[0], indices[-1] + 1),))
        elif axis == 0:  # HDF5 reads plain slices much faster than an irregular selection
            values = np.concatenate([read(slice(run[0], run[-1] + 1)) for run in runs])
        else:  # the indices interleave on disk, so each slice would cost a pass over the dataset
            values = read((slice(None),) * axis + (indices,))
        return values.T if matlab else values

    def gaps(axis: int) -> Gaps | None:
        return find_gaps(dataset, stored_axis(axis)) if stored_axis(axis) < dataset.ndim else None

    kind = "complex" if is_compound else dtype.name
    return Variable(name, shape, kind, True, load, load_part, dtype.kind in "iuf", gaps, dataset.id)
