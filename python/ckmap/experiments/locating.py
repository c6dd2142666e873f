"""Survey a small site, and then locate and estimate users who report no position."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ckmap.baselines import least_squares
from ckmap.channel_map import ChannelMap, build_map
from ckmap.estimation import ChannelEstimator
from ckmap.experiments.trials import nmse_db
from ckmap.model import CkmapWarning, Recording
from ckmap.model.checks import FloatArray
from ckmap.model.grid import centres_of
from ckmap.simulation import Link, Site, receive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SIZE, SURVEY_SLOTS, USERS = (40.0, 28.0), 600, 50
SURVEY_LINK, USER_LINK = Link(5.0, known_interferers=False), Link(-10.0, known_interferers=False)

_NO_MAP, _NO_POSITIONS = "Without a map", "No positions, not even in the survey"
_NO_REPORT, _REPORTED = "No position reported", "True position reported"
_INK, _FOUND, _GREY = "#1b1b1b", "#d5401b", "#b5b5b5"


@dataclass(frozen=True)
class Locating:
    """One run of the demonstration.

    Attributes:
        channel_map: learned from the survey and its positions.
        users: their slots, with the true positions and channels.
        found: [user, 2] metres from the signal alone, NaN where it names no place.
        nmses_db: of each way to estimate the users' channels.
    """

    channel_map: ChannelMap
    users: Recording
    found: FloatArray
    nmses_db: dict[str, float]

    @classmethod
    def run(cls, seed: int) -> Locating:
        """Simulate the site that `seed` draws, learn its maps, and estimate its users."""
        site = Site(size=SIZE, seed=seed)
        survey, users = (
            receive(site.channels(site.positions(count, key), key), link, key).recording
            for count, link, key in ((SURVEY_SLOTS, SURVEY_LINK, (seed, 0)), (USERS, USER_LINK, (seed, 1)))
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CkmapWarning)  # some of hundreds of small cells get a flag
            placed = build_map(survey)
            clusters = build_map(replace(survey, positions=np.full_like(survey.positions, np.nan)))
        carrier = {name: getattr(survey, name) for name in ("array", "subcarrier_spacing", "subcarriers")}
        empty = ChannelMap.from_cells({}, cell_size=placed.cell_size, method="auto", num_paths=1, **carrier)
        cases = {
            _NO_MAP: (empty, None),
            _NO_POSITIONS: (clusters, None),
            _NO_REPORT: (placed, None),
            _REPORTED: (placed, users.positions),
        }
        results = {
            name: ChannelEstimator(channel_map).estimate(users.received, users.pilots, positions)
            for name, (channel_map, positions) in cases.items()
        }
        estimates = {"Least squares": least_squares(users)} | {k: v.channels for k, v in results.items()}
        found = results[_NO_REPORT].positions
        assert users.channels is not None
        assert found is not None
        nmses = {name: nmse_db(channels, users.channels) for name, channels in estimates.items()}
        return cls(placed, users, found, nmses)

    @property
    def misses(self) -> FloatArray:
        """[user] metres between the true and the found place. Infinite where none was found."""
        distances = np.linalg.norm(self.found - self.users.positions, axis=1)
        return np.asarray(np.nan_to_num(distances, nan=np.inf))

    def draw(self) -> Figure:
        """Draw the site with the true and the found places, beside the errors of the estimates."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 5.2), dpi=110)
        site, errors = figure.add_axes((0.06, 0.18, 0.5, 0.74)), figure.add_axes((0.69, 0.18, 0.29, 0.74))
        self._draw_cells(site)
        self._draw_users(site)
        self._draw_errors(errors)
        return figure

    def _draw_cells(self, axes: Axes) -> None:
        indices, size = self.channel_map.cell_indices, self.channel_map.cell_size
        low, high = indices.min(axis=0), indices.max(axis=0) + 1
        spreads = np.full(high - low, np.nan)
        spreads[*(indices - low).T] = [
            1e9 * self.channel_map.outlook(centre).delay_spread for centre in centres_of(indices, size)
        ]
        extent = low[0] * size, high[0] * size, low[1] * size, high[1] * size
        image = axes.imshow(spreads.T, cmap="GnBu", alpha=0.7, vmin=-40, origin="lower", extent=extent)
        label = "learned delay spread (ns); white: not surveyed"
        bar = axes.figure.colorbar(image, axes.inset_axes((1.02, 0, 0.025, 1)), label=label)
        bar.ax.set_ylim(bottom=0)  # the scale starts lower, so that no surveyed cell is white
        axes.set(xlabel="x (m) from the base station", ylabel="y (m)")

    def _draw_users(self, axes: Axes) -> None:
        truth, found = self.users.positions, self.found
        axes.plot(*np.stack([truth, found]).transpose(2, 0, 1), color=_INK, linewidth=0.9, zorder=2)
        axes.scatter(
            truth[:, 0],
            truth[:, 1],
            s=55,
            facecolors="white",
            edgecolors=_INK,
            label="true place",
            zorder=3,
            clip_on=False,
        )
        axes.scatter(
            found[:, 0], found[:, 1], s=22, color=_FOUND, label="found from one slot's pilots", zorder=4
        )
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2, frameon=False)
        title = f"{len(truth)} users who report no position: median miss {np.median(self.misses):.1f} m"
        axes.set_title(title, loc="left")

    def _draw_errors(self, axes: Axes) -> None:
        names = [_NO_POSITIONS, _NO_REPORT, _REPORTED]
        gains = [self.nmses_db[_NO_MAP] - self.nmses_db[name] for name in names]
        bars = axes.barh(names, gains, 0.4, color=[_GREY, _FOUND, _GREY])
        axes.bar_label(bars, fmt="%.1f", padding=3)
        for row, name in enumerate(names):
            axes.annotate(name, (0, row - 0.25), va="bottom")
        axes.set(yticks=[], ylim=(len(names) - 0.5, -0.7), xlabel="gain over ckmap without a map (dB)")
        axes.margins(x=0.15)
        axes.set_title(f"Their channels, at {USER_LINK.sinr_db:g} dB SINR", loc="left")
        axes.spines[["top", "right", "left"]].set_visible(False)
