"""What element positions are worth, on simulated cells. Prints a Markdown table."""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np

import ckmap
from ckmap import AntennaArray
from ckmap.simulation import Link, Scenario, draw_channels, receive

ONE_CELL = 1e5  # metres: a cell that holds any drop


def ring(count: int, height: float = 0.0) -> np.ndarray:
    """Elements half a wavelength apart."""
    angles, radius = 2 * np.pi * np.arange(count) / count, 0.25 / np.sin(np.pi / count)
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(count, height)])


def arrays() -> dict[str, AntennaArray]:
    rng, panel = np.random.default_rng(0), AntennaArray(8, 4)
    upright = np.column_stack([np.zeros(32), rng.random((32, 2))])
    layouts = {
        "the panel's positions, shuffled": rng.permutation(panel.element_positions),
        "level ring": ring(32),
        "cylinder of 4 rings": np.concatenate([ring(8, level / 2) for level in range(4)]),
        "scattered over 6 x 6 wavelengths": 6 * upright,
        "scattered over 15 x 15": 15 * upright,
    }
    return {"8 x 4 panel": panel} | {name: AntennaArray.from_positions(at) for name, at in layouts.items()}


def measure(array: AntennaArray, seed: int) -> list[float]:
    """The map's accuracy, the NMSE and the builder's time: with the geometry, then as a uniform line."""
    training, test = draw_channels(Scenario(array), seed).split(0.7)
    survey, slots = (
        receive(training, Link(0), [seed, 0]).recording,
        receive(test, Link(-5), [seed, 1]).recording,
    )
    figures = []
    for assumed in (array, AntennaArray(32, 1)):
        start = time.process_time()
        channel_map = ckmap.build_map(replace(survey, array=assumed), ONE_CELL, threads=1)
        seconds = time.process_time() - start
        result = ckmap.ChannelEstimator(channel_map).estimate(slots.received, slots.pilots, slots.positions)
        error = np.linalg.norm(result.channels - slots.channels) / np.linalg.norm(slots.channels)
        figures += [channel_map.accuracy_db(slots.channels, slots.positions), 20 * np.log10(error), seconds]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=10)
    seeds = range(5000, 5000 + parser.parse_args().drops)
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    means = {
        name: np.mean([measure(array, seed) for seed in seeds], axis=0) for name, array in arrays().items()
    }
    print("| 32 elements | Accuracy (dB) | NMSE (dB) | Time to build |\n|---|---|---|---|")
    for name, mean in means.items():
        pairs = " | ".join(f"{mean[k]:.1f} ({mean[k + 3]:.1f})" for k in (0, 1))
        print(f"| {name} | {pairs} | {mean[2] / means['8 x 4 panel'][2]:.1f} |")


if __name__ == "__main__":
    main()
