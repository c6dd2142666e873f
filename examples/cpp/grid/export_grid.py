"""Print one slot of a recording of grids, and its ports' cells of a map, as estimate_grid.cpp reads them.

In order: the array's columns, rows and polarizations; the number of its elements that have coordinates, and
three for each; the subcarrier spacing in hertz; the numbers of ports, symbols and subcarriers; the
subcarriers' indices; the symbols' times in seconds; the pilots [port, symbol, subcarrier] and the signal
[symbol, subcarrier, antenna], each value as (real,imaginary). Then, for each port, its cell's number of paths
and diffuse power, and each path's delay, u, v and power.
"""

import argparse

import numpy as np

import ckmap

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("map")
parser.add_argument("recording")
parser.add_argument("--slot", type=int, default=0)
args = parser.parse_args()

channel_map, grid = ckmap.load_map(args.map), ckmap.load_recording(args.recording).select(args.slot)
if not grid.is_grid:
    parser.error(f"{args.recording} holds no resource grids")
array = channel_map.array
coordinates = array.element_coordinates if array.kind == "positions" and array.has_angles else []
print(array.columns, array.rows, array.polarizations, len(coordinates), *np.ravel(coordinates))
print(grid.subcarrier_spacing)
print(*grid.pilots.shape[1:], *grid.subcarriers, *grid.symbol_times)
for values in (grid.pilots, grid.received):
    print(*(f"({value.real},{value.imag})" for value in values.ravel()))
for position in grid.positions[0]:
    paths = channel_map.paths_at(position)
    row = channel_map.row_of(tuple(np.floor(position / channel_map.cell_size).astype(int).tolist()))
    print(len(paths), channel_map.cell(row).diffuse_power)
    print(*np.column_stack([paths.delays, paths.spatial_frequencies, paths.powers]).ravel())
