"""Drawing an experiment, without pyplot or any global setting."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from ckmap.experiments.headlines import Results, mean_with_interval
from ckmap.experiments.plan import Experiment

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (
    *("#0072b2", "#56b4e9", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#7a9a01"),
    *("#8c564b", "#9467bd", "#4b0082", "#999999", "#000000", "#e6194b", "#00a0a0"),
)
_MARKERS = "os^vDPX<>h*pd"  # so that the figure survives being printed in grey
_PANEL_INCHES, _LEGEND_ROW_INCHES = 3.7, 0.2


def draw(experiment: Experiment, results: Results, trials: int) -> "Figure":
    """One panel beside another, with 95% confidence intervals as bars and one legend below."""
    from matplotlib.figure import Figure

    first_panel = next(iter(experiment.panels.values()))
    families = dict.fromkeys(curve.family for curve in first_panel)
    styles = dict(zip(families, zip(itertools.cycle(_COLOURS), itertools.cycle(_MARKERS)), strict=False))
    width = _PANEL_INCHES * max(len(experiment.panels), 2) + 0.5
    longest_label = max(len(curve.label) for curve in first_panel)
    columns = int(np.clip(width / (0.6 + 0.055 * longest_label), 1, len(families)))
    height = _PANEL_INCHES + 0.6 + _LEGEND_ROW_INCHES * math.ceil(len(first_panel) / columns)

    figure = Figure(figsize=(width, height), dpi=200, layout="constrained")
    row = figure.subplots(1, len(experiment.panels), sharey=True, squeeze=False)[0]
    for axes, (title, curves) in zip(row, experiment.panels.items(), strict=True):
        for curve in curves:
            colour, marker = styles[curve.family]
            means, lows, highs = np.transpose([mean_with_interval(results[p]) for p in curve.points.values()])
            style = {"linestyle": "--"} if curve.is_bound else {"marker": marker, "markersize": 4}
            axes.plot(list(curve.points), means, color=colour, linewidth=1.3, **style)
            if not curve.is_bound:
                axes.vlines(list(curve.points), lows, highs, color=colour, linewidth=0.8, alpha=0.6)
        axes.set_title(title, fontsize=10)
        axes.set_xlabel(experiment.x_label)
        axes.grid(alpha=0.3)
    row[0].set_ylabel(experiment.y_label)
    figure.suptitle(f"{experiment.title}; mean of {trials} drops, 95% intervals", fontsize=10)

    # The labels go in afterwards: Matplotlib hides those that start with "_" and typesets those with "$".
    legend = figure.legend(
        row[0].lines,
        [" "] * len(first_panel),
        loc="outside lower center",
        ncols=columns,
        fontsize=8,
        frameon=False,
    )
    for text, curve in zip(legend.get_texts(), first_panel, strict=True):
        text.set(text=curve.label, parse_math=False, usetex=False)
    return figure
