"""Measure how memory grows with a recording, and how a map's size affects opening and using it.

Needs Linux, and at the default sizes about 5 GB of disk. Times are CPU times.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

import ckmap
from ckmap.io import save_recording
from ckmap.model.cell_table import CellTable
from ckmap.model.map_data import table_of
from ckmap.simulation import simulate

CELL_SIZE = 2.0
GRID_WIDTH = 1000
LOOK_UPS = 2000

# The child reads its own high-water mark, because getrusage would start from its parent's.
MEASURED_COMMAND = """
import pathlib, re, sys, time
from ckmap.cli.main import main

status = main(sys.argv[1:])
print(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1], time.process_time())
sys.exit(status)
"""


def grid(num_cells: int) -> np.ndarray:
    """[cell, 2] indices that fill rows of the grid."""
    return np.stack(np.divmod(np.arange(num_cells), GRID_WIDTH), axis=1)


def write_site(path: Path, cell: ckmap.Recording, num_cells: int) -> None:
    """Repeat one cell's slots over a grid, visiting all cells in turn so that each is scattered on disk."""
    save_recording(path, cell)
    with h5py.File(path, "r+") as file:
        for name in ("received", "pilots", "interferer_pilots", "channels", "positions"):
            values = getattr(cell, name)
            del file[name]
            dataset = file.create_dataset(name, (num_cells * len(values), *values.shape[1:]), values.dtype)
            for slot, value in enumerate(values):
                visits = (grid(num_cells) + 0.5) * CELL_SIZE if name == "positions" else [value] * num_cells
                if name in ("received", "channels"):  # builders leave out a slot that repeats another
                    visits = np.exp(1j * np.arange(num_cells, dtype=np.float32))[:, None, None] * value
                dataset[slot * num_cells : (slot + 1) * num_cells] = visits


def measure_command(*arguments: object) -> str:
    """Run `ckmap` in a new process, and return its peak memory and duration as two table cells."""
    output = subprocess.check_output(
        [sys.executable, "-c", MEASURED_COMMAND, *map(str, arguments)], text=True
    )
    kibibytes, duration = map(float, output.split()[-2:])
    return f"{kibibytes * 1024 / 1e6:.0f} MB | {duration:.1f} s"


def streaming_table(directory: Path, cell: ckmap.Recording, sizes: list[int]) -> None:
    """Print the cost of `ckmap build` and `ckmap estimate` on recordings of these numbers of cells."""
    print("| Cells | Recording | `build` | time | without positions | time | `estimate` | time |")
    print("|---:" * 8 + "|")
    recording, site_map, estimates = (directory / name for name in ("recording.h5", "map.h5", "estimates.h5"))
    for num_cells in sizes:
        write_site(recording, cell, num_cells)
        clustered = measure_command("build", recording, "-o", site_map, "--variable", "positions=")
        build = measure_command("build", recording, "-o", site_map)
        estimate = measure_command("estimate", site_map, recording, "-o", estimates)
        size = recording.stat().st_size / 1e6
        print(f"| {num_cells:,} | {size:,.0f} MB | {build} | {clustered} | {estimate} |", flush=True)


class Repeated:
    """One cell's entries over and over, as a column that takes no memory."""

    def __init__(self, values: np.ndarray, times: int) -> None:
        self._values, self._length = values, times * len(values)

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self._length)
        return self._values[np.arange(start, stop) % max(len(self._values), 1)]


def repeated_map(one_cell: ckmap.ChannelMap, num_cells: int) -> ckmap.ChannelMap:
    """Repeat a map's only cell over a grid."""
    table = table_of(one_cell)
    columns = {name: Repeated(values[:], num_cells) for name, values in table.columns.items()}
    offsets = {group: bounds[-1] * np.arange(num_cells + 1) for group, bounds in table.offsets.items()}
    names = ("cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths")
    settings = {name: getattr(one_cell, name) for name in names}
    return ckmap.ChannelMap(CellTable(columns | {"indices": grid(num_cells)}, offsets), **settings)


def seconds(function: Callable[..., object], *arguments: object) -> float:
    """Time one call."""
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def map_table(directory: Path, cell: ckmap.Recording, sizes: list[int]) -> None:
    """Print the cost of opening, reading and updating maps of these numbers of cells."""
    one_cell = ckmap.build_map(cell)
    print(f"Each cell has {len(one_cell.cell(0).paths)} paths.\n")
    print(
        "| Cells | File | `load_map` | `row_of` | `paths_at` | `update` of one cell |\n" + "|---:" * 6 + "|"
    )
    path, rng = directory / "map.h5", np.random.default_rng(0)
    for num_cells in sizes:
        repeated_map(one_cell, num_cells).save(path)
        opening = np.median([seconds(ckmap.load_map, path) for _ in range(3)])
        site_map = ckmap.load_map(path)
        indices = grid(num_cells)[rng.integers(num_cells, size=(2, LOOK_UPS))]
        row_of = np.median([seconds(site_map.row_of, index) for index in indices[0].tolist()])
        paths_at = np.median([seconds(site_map.paths_at, xy) for xy in (indices[1] + 0.5) * CELL_SIZE])
        print(
            f"| {num_cells:,} | {path.stat().st_size / 1e6:,.1f} MB | {opening:.3f} s "
            f"| {row_of * 1e6:.1f} us | {paths_at * 1e6:.0f} us | {seconds(site_map.update, cell):.2f} s |",
            flush=True,
        )


def main() -> None:
    """Print both tables as Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recording-cells", type=int, nargs="*", default=[30, 400], metavar="N")
    parser.add_argument("--map-cells", type=int, nargs="*", default=[100, 10**6], metavar="N")
    parser.add_argument("--directory", type=Path, default=Path(), help="for the temporary files")
    args = parser.parse_args()
    cell = simulate(num_cells=1, seed=0).select(slice(14))
    with tempfile.TemporaryDirectory(dir=args.directory) as directory:
        streaming_table(Path(directory), cell, args.recording_cells)
        print()
        map_table(Path(directory), cell, args.map_cells)


if __name__ == "__main__":
    main()
