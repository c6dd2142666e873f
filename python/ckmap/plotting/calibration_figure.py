"""Draw the chains of a map's radio."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ckmap.model.chains import ChainFigures

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


def draw_chains(figure: FigureBase, chains: ChainFigures) -> None:
    """Fill a figure with each chain's gain, noise, phase and delay, and their ripple. Odd chains are red."""
    *by_antenna, by_subcarrier = figure.subplots(1, 5)
    antennas = np.arange(len(chains.gains_db))
    colours = np.where(np.isin(antennas, list(chains.odd())), "tab:red", "tab:blue")
    quantities = {
        "gain (dB)": chains.gains_db,
        "noise (dB)": chains.noise_db,
        "phase (degrees)": chains.phases_degrees,
        "delay (ns)": chains.delays * 1e9,
    }
    for axes, (label, values) in zip(by_antenna, quantities.items(), strict=True):
        axes.scatter(antennas, values, s=12, c=colours)
        axes.set(xlabel="antenna", ylabel=label)
        axes.locator_params("x", integer=True, nbins=4)
        axes.grid(alpha=0.3)
    by_subcarrier.plot(chains.subcarriers, chains.ripple_db.round(6))
    by_subcarrier.set(xlabel="subcarrier", ylabel="shared ripple (dB)")
    by_subcarrier.grid(alpha=0.3)
    figure.suptitle("Receive chains, against the typical one")
