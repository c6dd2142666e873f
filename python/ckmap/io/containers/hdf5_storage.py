"""Find out whether an HDF5 dataset's values are really there, and can be unpacked."""

import contextlib
import importlib
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ckmap.io.containers.base import Gaps, reporting_damage
from ckmap.model import FileFormatError
from ckmap.model.checks import FloatArray, IntArray

_DEEPEST_SOURCE = 8  # virtual datasets may be made of virtual datasets, and even of themselves


def check_filters(dataset: Any) -> None:
    """Load the compression plugin that a dataset needs, or say which it is."""
    import h5py

    pipeline = dataset.id.get_create_plist()
    for code, _, _, name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")  # importing it registers its filters
        if not h5py.h5z.filter_avail(code):
            label = f"{code} {name.decode(errors='replace')}".strip()
            raise FileFormatError(
                f"{dataset.file.filename}: {dataset.name} needs a compression plugin (HDF5 filter {label}). "
                "Run pip install hdf5plugin, or name the plugin's folder in HDF5_PLUGIN_PATH"
            )


def find_gaps(dataset: Any, axis: int, depth: int = 0) -> Gaps | None:
    """Return what is missing along an axis, or None. Raise if what is there cannot be unpacked."""
    if not dataset.size:
        return None
    if dataset.is_virtual:
        return _virtual_gaps(dataset, axis, depth)
    try:
        if dataset.id.get_create_plist().get_nfilters():
            dataset[(0,) * dataset.ndim]
    except OSError:  # a damaged chunk is left to the read that needs it
        check_filters(dataset)
    stored = _written_share(dataset, axis)
    cause = "never written, as when a capture is stopped early. Trim the datasets to what was recorded"
    return None if stored is None else Gaps(stored, cause)


def _written_share(dataset: Any, axis: int) -> FloatArray | None:
    length = dataset.shape[axis]
    if dataset.chunks is None:
        return None if dataset.id.get_storage_size() else np.zeros(length)
    grid = [-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)]
    written = dataset.id.get_num_chunks()
    if written >= math.prod(grid):
        return None
    counts, step = np.zeros(grid[axis]), dataset.chunks[axis]

    def count(chunk: Any) -> None:
        counts[chunk.chunk_offset[axis] // step] += 1

    if hasattr(dataset.id, "chunk_iter"):
        dataset.id.chunk_iter(count)
    else:  # an HDF5 before 1.12.3, which searches anew for each chunk
        for number in range(written):
            count(dataset.id.get_chunk_info(number))
    stored: FloatArray = counts[np.arange(length) // step] / (math.prod(grid) // grid[axis])
    # The writer may have stopped in the middle of its last chunk, whose rest then holds the fill value.
    end = int(np.flatnonzero(stored).max(initial=-1)) + 1
    for index in range(end - 1, end - step, -1) if 0 < end < length else ():
        values = np.asarray(dataset[(slice(None),) * axis + (index,)])
        if values.tobytes() != np.full_like(values, dataset.fillvalue).tobytes():
            break
        stored[index] = 0
    return stored


def _virtual_gaps(dataset: Any, axis: int, depth: int) -> Gaps | None:
    import h5py

    counts, causes = np.zeros(dataset.shape[axis]), []
    mappings = dataset.id.get_create_plist()
    for number in range(mappings.get_virtual_count()):
        file_name, source_name = mappings.get_virtual_filename(number), mappings.get_virtual_dsetname(number)
        if "%b" in file_name + source_name:  # a numbered series, which HDF5 ends where its sources do
            return None
        region = _selected(mappings.get_virtual_vspace(number), dataset.shape)
        indices = region.pop(axis)
        with _source(dataset, file_name, source_name) as source:
            if not isinstance(source, h5py.Dataset):
                causes.append(f"its source {file_name}:{source_name} is missing. Copy that beside this file")
                continue
            share: FloatArray | float = 1.0
            if source.ndim == dataset.ndim and depth < _DEEPEST_SOURCE:
                taken = _selected(mappings.get_virtual_srcspace(number), source.shape)[axis]
                if (gaps := find_gaps(source, axis, depth + 1)) and len(taken) == len(indices):
                    share = gaps.stored[taken]
                    causes.append(f"in its source {file_name}: {gaps.cause}")
        counts[indices] += share * math.prod(map(len, region))
    stored = np.minimum(counts / (dataset.size // len(counts)), 1).round(9)
    if stored.min() == 1:
        return None
    distinct = list(dict.fromkeys(causes)) or ["no source is mapped there. Trim the virtual dataset"]
    more = f"; and {len(distinct) - 3} more sources" if len(distinct) > 3 else ""
    return Gaps(stored, "; ".join(distinct[:3]) + more)


def _selected(space: Any, shape: tuple[int, ...]) -> list[IntArray]:
    """The indices that a selection touches along each axis. One without an end is cut to `shape`."""
    import h5py

    if space.get_select_type() == h5py.h5s.SEL_ALL:
        return [np.arange(length) for length in shape]
    if not space.is_regular_hyperslab():
        return [np.arange(first, last + 1) for first, last in zip(*space.get_select_bounds(), strict=True)]
    region = []
    for length, start, stride, count, block in zip(shape, *space.get_regular_hyperslab(), strict=True):
        firsts = np.arange(start, min(start + stride * count, length), stride)
        indices = np.add.outer(firsts, np.arange(min(block, length))).ravel()
        region.append(indices[indices < length])
    return region


@contextlib.contextmanager
def _source(dataset: Any, file_name: str, name: str) -> Iterator[Any]:
    """Yield a source of a virtual dataset, or None. Its file is sought where HDF5 seeks it."""
    import h5py

    if file_name == ".":
        yield dataset.file.get(name)
        return
    given, here = Path(file_name.replace("%%", "%")), Path(dataset.file.filename).parent
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", f"{here}/").split(os.pathsep)
    folders: list[str | Path] = [
        *filter(None, prefixes),
        here,
        ".",
        Path(dataset.file.filename).resolve().parent,
    ]
    places = [Path(folder, given.name if given.is_absolute() else given) for folder in folders]
    path = next((path for path in [given] * given.is_absolute() + places if path.is_file()), None)
    if path is None:
        yield None
        return
    with reporting_damage(str(path)), h5py.File(path, "r") as file:
        yield file.get(name)
