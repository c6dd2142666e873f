"""How well the default methods know their own accuracy, on simulated cells. Prints Markdown tables."""

import argparse
import warnings

import numpy as np

import ckmap
from ckmap.simulation import Link, Scenario, draw_channels, receive

ONE_CELL = 1e5  # metres: a cell that holds any drop
ESTIMATION_SINRS_DB = (-15, -5, 5, 15, 30, 60)
BUILDS = {
    "-20 dB, INR 25 dB": Link(-20, 25),
    "the same noise alone": Link(10 * np.log10(1 + 10**2.5) - 20, -np.inf),
    "-5 dB": Link(-5),
    "-5 dB, unlisted": Link(-5, known_interferers=False),
    "30 dB": Link(30),
}


def decibels(ratio: float) -> float:
    return float(10 * np.log10(ratio))


def power(values: np.ndarray) -> float:
    return float(np.mean(np.abs(values) ** 2))


def measure_drop(seed: int) -> tuple[list[list[float]], list[list[float]]]:
    """Return a row of figures for each build, and one for each estimation SINR."""
    training, test = draw_channels(Scenario(), seed).split(0.7)
    truth = receive(test, seed=[seed, 1]).recording
    builds = []
    for link in BUILDS.values():
        channel_map = ckmap.build_map(receive(training, link, [seed, 0]).recording, ONE_CELL)
        cell, accuracy = channel_map.cell(0), channel_map.accuracy_db(truth.channels, truth.positions)
        builds.append([accuracy, cell.expected_accuracy_db - accuracy, len(cell.paths)])

    channel_map = ckmap.build_map(receive(training, Link(0), [seed, 0]).recording, ONE_CELL)
    names = "cell_size", "array", "subcarrier_spacing", "subcarriers", "method", "num_paths"
    empty = ckmap.ChannelMap.from_cells({}, **{name: getattr(channel_map, name) for name in names})
    estimates = []
    for sinr_db in ESTIMATION_SINRS_DB:
        slots = receive(test, Link(sinr_db), [seed, 1]).recording
        row = [
            decibels(power(slots.received / slots.pilots[..., None] - slots.channels) / power(slots.channels))
        ]
        for method, known in (("mmse-irc", channel_map), ("auto", channel_map), ("auto", empty)):
            result = ckmap.ChannelEstimator(known, method).estimate(
                slots.received, slots.pilots, slots.positions
            )
            error = power(result.channels - slots.channels)
            row += [decibels(error / power(slots.channels)), decibels(result.error_variance.mean() / error)]
        estimates.append(row)
    return builds, estimates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=30)
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    # Seeds that no constant was tuned on.
    drops = [measure_drop(5000 + number) for number in range(parser.parse_args().drops)]
    builds, estimates = (np.array(rows) for rows in zip(*drops, strict=True))

    print("| SINR | Accuracy (dB) | Expected less true (dB) | Paths |\n|---|---|---|---|")
    for name, mean, spread in zip(BUILDS, builds.mean(axis=0), builds.std(axis=0), strict=True):
        print(f"| {name} | {mean[0]:.1f} | {mean[1]:+.1f} ± {spread[1]:.1f} | {mean[2]:.0f} |")
    print("\n| SINR (dB) | Least squares | MMSE-IRC | Default | Default, no map |\n|---|---|---|---|---|")
    for sinr_db, mean in zip(ESTIMATION_SINRS_DB, estimates.mean(axis=0), strict=True):
        pairs = " | ".join(f"{nmse:.1f} ({bias:+.1f})" for nmse, bias in mean[1:].reshape(-1, 2))
        print(f"| {sinr_db} | {mean[0]:.1f} | {pairs} |")


if __name__ == "__main__":
    main()
