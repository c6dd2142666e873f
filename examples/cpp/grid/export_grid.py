"""Print one slot of a recording of grids, and its ports' cells of a map, as estimate_grid.cpp reads them.

In order: the array's columns, rows and polarizations; the number of its elements that have coordinates, and
three for each; the subcarrier spacing in hertz; the numbers of ports, symbols and subcarriers; the
subcarriers' indices; the symbols' times in seconds. Then four lists of (real,imaginary), each after its
length: the pilots [port, symbol, subcarrier], the signal [symbol, subcarrier, antenna], and the calibration's
response [subcarrier, antenna] and mixing [antenna, element]. Then, for each port, its cell's number of paths
and diffuse power; each path's delay, u, v and power; and its memory's gains as such a list, count, width and
centre.
"""

import argparse

import numpy as np

import ckmap


def print_list(values):
    values = np.ravel([] if values is None else values)
    print(len(values), *(f"({value.real},{value.imag})" for value in values))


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
print_list(grid.pilots)
print_list(grid.received)
radio = channel_map.calibration
print_list(radio and radio.response(grid.subcarriers, grid.subcarrier_spacing))
print_list(radio and radio.mixing)
for position in grid.positions[0]:
    cell = channel_map.cell_at(position)
    paths = cell.paths
    print(len(paths), cell.diffuse_power)
    print(*np.column_stack([paths.delays, paths.spatial_frequencies, paths.powers]).ravel())
    gains, *figures = (cell.memory and cell.memory.described(paths)) or (None, 0, 0, 0)
    print_list(gains)
    print(*figures)
