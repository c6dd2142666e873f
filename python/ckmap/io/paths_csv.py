"""Export a map's paths as a table in physical units."""

import csv
from collections.abc import Iterator

import numpy as np

from ckmap.io.atomic import atomic_write
from ckmap.io.containers import PathLike
from ckmap.model import MapData
from ckmap.model.checks import check_type
from ckmap.model.grid import CLUSTER_ROW, centres_of
from ckmap.model.map_data import table_of
from ckmap.model.paths import path_angles

HEADER = "cell_x,cell_y,x_m,y_m,path,delay_s,azimuth_deg,elevation_deg,power,u_rad,v_rad"


def save_paths_csv(path: PathLike, channel_map: MapData) -> None:
    """Write one line for each path, atomically, with numbers that read back exactly.

    The columns are the cell's indices and centre, the path's number in its cell, its delay, azimuth,
    elevation and linear power, and its spatial frequencies in radians per element. A cluster has its number
    as `cell_x`, and nothing in the next three columns. The angles are empty if the array has none.
    """
    check_type(channel_map, "channel_map", MapData)
    with atomic_write(path) as temporary, temporary.open("w", encoding="ascii", newline="") as stream:
        stream.write(HEADER + "\n")
        writer = csv.writer(stream, lineterminator="\n")
        for start, stop in table_of(channel_map).blocks():
            writer.writerows(_lines(channel_map, start, stop))


def _lines(channel_map: MapData, start: int, stop: int) -> Iterator[tuple[float, ...]]:
    table, array = table_of(channel_map), channel_map.array
    offsets = table.offsets["paths"][start : stop + 1]
    counts = np.diff(offsets)
    indices = np.repeat(table.indices[start:stop], counts, axis=0)
    frequencies = table.entries("spatial_frequencies", start, stop)
    columns = [
        indices[:, 0],
        *(
            np.where(indices[:, 1] == CLUSTER_ROW, "", values.astype(object))
            for values in (indices[:, 1], *centres_of(indices, channel_map.cell_size).T)
        ),
        np.arange(offsets[0], offsets[-1]) - np.repeat(offsets[:-1], counts),
        table.entries("delays", start, stop),
        *(
            np.degrees(path_angles(frequencies, array))
            if array.has_angles
            else np.full(frequencies.T.shape, "")
        ),
        table.entries("powers", start, stop),
        *frequencies.T,
    ]
    return zip(*(column.tolist() for column in columns), strict=True)
