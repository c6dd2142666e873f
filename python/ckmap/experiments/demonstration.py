"""A small site, mapped under interference by the paper's method and by the default one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ckmap import baselines
from ckmap.channel_map import ChannelMap
from ckmap.experiments import methods
from ckmap.experiments.trials import nmse_db
from ckmap.model import Paths, Recording
from ckmap.simulation import Channels, Link, Scenario, draw_site, receive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NUM_CELLS, NUM_PATHS = 3, 60
MAP_LINK = Link(sinr_db=-5)
SINRS_DB = (-15, -5, 5, 15, 30)
BUILDERS = (
    methods.OMP_MAP,
    methods.ICI_UNAWARE,
    methods.ALGORITHM_1,
    methods.DEFAULT_BUILDER,
    methods.BLIND_BUILDER,
)
_DRAWN = (methods.ICI_UNAWARE, methods.ALGORITHM_1, methods.DEFAULT_BUILDER)
_POWER_RANGE_DB = 35.0


@dataclass(frozen=True)
class Demonstration:
    """The slots of a site, split into a recording to build maps from and test slots for each cell."""

    recording: Recording
    test_cells: list[Channels]
    seed: int

    @classmethod
    def simulate(cls, seed: int) -> "Demonstration":
        site = [cell.split(seed=seed) for cell in draw_site(Scenario(), NUM_CELLS, seed)]
        training = [cell for cell, _ in site]
        return cls(_record(training, MAP_LINK, (seed, 0)), [cell for _, cell in site], seed)

    def build(self, builder: str) -> ChannelMap:
        return methods.BUILDERS[builder](self.recording, self.test_cells[0].scenario.cell_size, NUM_PATHS)

    def accuracy_db(self, channel_map: ChannelMap) -> float:
        channels = np.concatenate([cell.user for cell in self.test_cells])
        return channel_map.accuracy_db(channels, np.concatenate([cell.positions for cell in self.test_cells]))

    def nmses_db(self, estimator: str, channel_map: ChannelMap | None) -> list[float]:
        """An estimator's NMSE on the test slots at each of `SINRS_DB`."""
        truth = np.concatenate([cell.user for cell in self.test_cells])
        tests = (_record(self.test_cells, Link(sinr_db), (self.seed, 1)) for sinr_db in SINRS_DB)
        estimate, knowledge = methods.ESTIMATORS[estimator], baselines.Knowledge(channel_map)
        return [nmse_db(estimate(test, knowledge), truth) for test in tests]

    def draw(self, maps: dict[str, ChannelMap]) -> "Figure":
        """The first cell's true rays under the paths that some of the builders learned."""
        from matplotlib.figure import Figure

        cell, middle = self.test_cells[0], len(self.test_cells[0].user) // 2
        rays = cell.rays
        truth = Paths(
            rays.delays[middle], rays.spatial_frequencies[middle], rays.powers[middle], cell.scenario.array
        )
        figure = Figure(figsize=(12, 4.8), dpi=130, layout="constrained")
        row = figure.subplots(1, len(_DRAWN), sharex=True, sharey=True)
        for axes, builder in zip(row, _DRAWN, strict=True):
            learned = maps[builder].paths_at(cell.positions[middle])
            axes.scatter(*_markers(truth, 0.3), color="#0072b2", alpha=0.5, linewidths=0, label="true rays")
            axes.scatter(
                *_markers(learned, 1), facecolors="none", edgecolors="#d55e00", label="learned paths"
            )
            accuracy = maps[builder].accuracy_db(cell.user, cell.positions)
            axes.set(title=f"{builder}: {accuracy:.1f} dB", xlabel="Delay (ns)")
            axes.grid(alpha=0.3)
        longest = 1e9 * truth.delays[truth.powers > 0].max()
        row[0].set(
            xlim=(-0.15 * longest - 100, 1.15 * longest + 100), ylim=(-95, 95), ylabel="Azimuth (degrees)"
        )
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
        figure.suptitle(
            f"One cell, mapped at {MAP_LINK.sinr_db:g} dB SINR. Larger markers are stronger paths."
        )
        return figure


def _record(cells: list[Channels], link: Link, seed: tuple[int, int]) -> Recording:
    return Recording.concatenate(receive(cell, link, (*seed, n)).recording for n, cell in enumerate(cells))


def _markers(paths: Paths, size: float) -> tuple[np.ndarray, ...]:
    """Abscissae, ordinates and areas."""
    levels = 1 + 10 * np.log10(np.maximum(paths.powers, 1e-30)) / _POWER_RANGE_DB
    areas = size * (15 + 300 * np.maximum(levels, 0) ** 2) * (paths.powers > 0)
    return 1e9 * paths.delays, np.degrees(paths.azimuths), areas
