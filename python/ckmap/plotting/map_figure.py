"""The site from above, beside one cell's delay-angle profile."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ckmap.model import InputError, MapData, Paths, checks
from ckmap.model.chains import ChainFigures
from ckmap.model.checks import FloatArray
from ckmap.model.grid import centres_of, name_of
from ckmap.model.map_data import census_of, chosen_row, table_of
from ckmap.model.paths import why_no_angles
from ckmap.plotting.calibration_figure import draw_chains

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PIXELS = 250  # along the site's longer side. Larger sites average several cells in a pixel.
_MOST_CLUSTERS = 5000
_POWER_RANGE_DB = 30.0


def map_figure(
    channel_map: MapData, position: ArrayLike | None = None, *, cluster: int | None = None
) -> Figure:
    """Draw the site and the paths of the cell at `position`, or of the `cluster` with that number.

    By default it is the cell with the most slots. Clusters have no place, and are drawn by where their
    strongest paths come from. A map with a calibration also shows its receive chains.
    """
    from matplotlib.figure import Figure

    checks.check_type(channel_map, "channel_map", MapData)
    if not len(channel_map):
        raise InputError("channel_map: expected at least one cell to draw, got an empty map")
    table, has_place = table_of(channel_map), channel_map.has_place
    if (row := chosen_row(channel_map, position, cluster)) is None:
        slots = table.columns["num_slots"][:] * (np.diff(table.offsets["paths"]) > 0)
        row = int(np.argmax(np.where(has_place == has_place.any(), slots, -1)))
    paths, index = channel_map.cell(row).paths, channel_map.cell_indices[row]

    calibration = channel_map.calibration
    heights = [5.5] if calibration is None else [5.5, 2.5]
    figure = Figure(figsize=(12, sum(heights)), dpi=120, layout="constrained")
    layout = figure.add_gridspec(len(heights), 2, height_ratios=heights)
    site, profile = figure.add_subfigure(layout[0, 0]), figure.add_subfigure(layout[0, 1])
    if calibration is not None:
        chains = ChainFigures.of(calibration, channel_map.subcarriers, channel_map.subcarrier_spacing)
        draw_chains(figure.add_subfigure(layout[1, :]), chains)
    site_axes = site.subplots()
    if has_place[row]:
        _draw_site(site_axes, channel_map)
        x, y = centres_of(index, channel_map.cell_size)
        name = f"Cell at ({x:.10g}, {y:.10g}) m"
    else:
        _draw_clusters(site_axes, channel_map)
        (x, y), name = _strongest(paths), name_of(index).capitalize()
    site_axes.set_title(census_of(channel_map))
    site_axes.plot(x, y, "o", markersize=11, markerfacecolor="none", markeredgecolor="red", markeredgewidth=2)
    title = f"{name}, circled: {len(paths)} paths"
    if paths.array.has_angles:
        azimuth_axes, elevation_axes = profile.subplots(2, sharex=True)
        azimuth_axes.set_title(title)
        _draw_paths(azimuth_axes, elevation_axes, paths)
    else:
        _draw_delays(profile.subplots(), paths, f"{title}\nNo angles: {why_no_angles(paths.array)}")
    return figure


def _colour_values(channel_map: MapData) -> tuple[FloatArray, str]:
    table = table_of(channel_map)
    values = table.columns["expected_accuracy_db"][:]
    if np.isnan(values).all():  # the paper's builders do not estimate it
        return np.diff(table.offsets["paths"]).astype(float), "paths in the cell"
    return values, "expected accuracy (dB), lower is better"


def _draw_clusters(axes: Axes, channel_map: MapData) -> None:
    rows = np.flatnonzero(~channel_map.has_place)
    rows = rows[:: len(rows) // _MOST_CLUSTERS + 1]
    table, (values, label) = table_of(channel_map), _colour_values(channel_map)
    azimuths, delays = np.transpose(
        [_strongest(table.paths(row, channel_map.array)) for row in rows.tolist()]
    )
    points = axes.scatter(azimuths, delays, c=values[rows], cmap="viridis")
    axes.figure.colorbar(points, ax=axes, label=label, shrink=0.7)
    shown = (
        "azimuth of the strongest path (degrees)" if channel_map.array.has_angles else "strongest path (dB)"
    )
    axes.set(xlabel=shown, ylabel="its delay (ns)")
    axes.grid(alpha=0.3)


def _strongest(paths: Paths) -> tuple[float, float]:
    """The strongest path's azimuth in degrees, or its power in dB if it has none, and its delay in ns."""
    if not len(paths):
        return np.nan, np.nan
    best = np.argmax(paths.powers)
    level = 10 * np.log10(paths.powers[best] or np.nan)
    return float(np.degrees(paths.azimuths[best]) if paths.array.has_angles else level), float(
        paths.delays[best] * 1e9
    )


def _draw_site(axes: Axes, channel_map: MapData) -> None:
    values, label = _colour_values(channel_map)
    indices, values = channel_map.cell_indices[channel_map.has_place], values[channel_map.has_place]
    corner = indices.min(axis=0)
    cells_per_pixel = int(np.ptp(indices, axis=0).max()) // _MOST_PIXELS + 1
    columns, rows = ((indices - corner) // cells_per_pixel).T
    shape = (rows.max() + 1, columns.max() + 1)
    known = ~np.isnan(values)
    visits, counts, sums = np.zeros((3, *shape))
    visits[rows, columns] = 1
    np.add.at(counts, (rows, columns), known)
    np.add.at(sums, (rows, columns), np.where(known, values, 0))

    left, bottom = corner * channel_map.cell_size
    height, width = np.multiply(shape, cells_per_pixel * channel_map.cell_size)
    extent = (left, left + width, bottom, bottom + height)
    visited = np.where(visits > 0, 0.3, np.nan)  # stays grey where a cell has no figure
    axes.imshow(visited, cmap="Greys", vmin=0, vmax=1, origin="lower", extent=extent, interpolation="nearest")
    means = sums / np.where(counts > 0, counts, np.nan)
    image = axes.imshow(means, cmap="viridis", origin="lower", extent=extent, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.7)

    side = 1.1 * max(width, height)  # a square view keeps a street of cells readable
    axes.set_xlim(left + (width - side) / 2, left + (width + side) / 2)
    axes.set_ylim(bottom + (height - side) / 2, bottom + (height + side) / 2)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _draw_paths(azimuth_axes: Axes, elevation_axes: Axes, paths: Paths) -> None:
    order = np.argsort(paths.powers)  # the strongest are drawn last, on top
    levels = _relative_db(paths.powers[order])
    for axes, angles, name in (
        (azimuth_axes, paths.azimuths, "azimuth"),
        (elevation_axes, paths.elevations, "elevation"),
    ):
        points = axes.scatter(
            paths.delays[order] * 1e9,
            np.degrees(angles[order]),
            s=12 + 110 * (1 + levels / _POWER_RANGE_DB) ** 2,
            c=levels,
            cmap="plasma_r",
            vmin=-_POWER_RANGE_DB,
            vmax=0,
            edgecolors="black",
            linewidths=0.3,
        )
        reach = 90 if np.abs(angles).max(initial=0) <= np.pi / 2 else 180  # not every array faces one way
        axes.set(ylabel=f"{name} (degrees)", ylim=(-1.08 * reach, 1.08 * reach))
        axes.set_yticks(range(-reach, reach + 1, reach // 2))
        axes.grid(alpha=0.3)
    elevation_axes.set_xlabel("delay (ns)")
    label = "power relative to the strongest path (dB)"
    azimuth_axes.figure.colorbar(points, ax=[azimuth_axes, elevation_axes], label=label, aspect=30)


def _draw_delays(axes: Axes, paths: Paths, title: str) -> None:
    delays, levels = paths.delays * 1e9, _relative_db(paths.powers)
    axes.vlines(delays, -_POWER_RANGE_DB, levels, linewidth=0.8)
    axes.scatter(delays, levels, s=16)
    axes.set(xlabel="delay (ns)", ylabel="power relative to the strongest path (dB)", title=title)
    axes.grid(alpha=0.3)


def _relative_db(powers: FloatArray) -> FloatArray:
    strongest = powers.max(initial=0) or 1.0
    levels: FloatArray = 10 * np.log10(np.maximum(powers / strongest, 10 ** (-_POWER_RANGE_DB / 10)))
    return levels
