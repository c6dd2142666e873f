"""Print one slot of a recording as the text that estimate_slot.cpp reads.

The first line holds the cell's two indices, the array's columns, rows and polarizations, and the subcarrier
spacing in hertz. Each further line holds a subcarrier's index, its pilot and what each antenna received,
every complex number as its real and its imaginary part.
"""

import argparse

import numpy as np

import ckmap

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("map")
parser.add_argument("recording")
parser.add_argument("--slot", type=int, default=0)
args = parser.parse_args()

slot = ckmap.load_recording(args.recording).select(args.slot)
if slot.array.kind != "panel":
    parser.error("estimate_slot.cpp takes a uniform panel; the example in grid/ takes any array")
channel_map = ckmap.load_map(args.map)
if channel_map.calibration is not None:
    parser.error("estimate_slot.cpp takes an ideal radio; the example in grid/ takes the map's calibration")
cell = np.floor(slot.positions[0] / channel_map.cell_size).astype(int)
print(*cell, slot.array.columns, slot.array.rows, slot.array.polarizations, slot.subcarrier_spacing)
for subcarrier, pilot, received in zip(slot.subcarriers, slot.pilots[0], slot.received[0], strict=True):
    print(subcarrier, *np.append(pilot, received).astype(np.complex64).view(np.float32))
