"""What a map loses when its slots arrive in steps, on simulated cells. Prints a Markdown table."""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import ckmap
from ckmap.simulation import Link, Scenario, draw_channels, receive

ONE_CELL = 1e5  # metres: a cell that holds any drop
STEPS = {"all 14 at once": 1, "in two halves": 2, "one at a time": 14}
OTHERS = ("all 14, then one at -15 dB SINR", "two at a time, into another place's cell")


def in_steps(
    recording: ckmap.Recording, steps: int, start: ckmap.ChannelMap | None = None
) -> ckmap.ChannelMap:
    parts = [recording.select(slots) for slots in np.array_split(np.arange(recording.num_slots), steps)]
    channel_map = ckmap.build_map(parts.pop(0), ONE_CELL) if start is None else start
    for part in parts:
        channel_map.update(part)
    return channel_map


def measure_drop(seed: int) -> list[list[float]]:
    """Return the accuracy and the quality figure for each way to arrive."""
    training, test = draw_channels(Scenario(), seed).split(0.7)
    slots, truth = receive(training, Link(0), [seed, 0]).recording, receive(test, seed=[seed, 1]).recording
    maps = [in_steps(slots, steps) for steps in STEPS.values()]
    maps.append(in_steps(slots, 1).update(receive(training, Link(-15), [seed, 2]).recording.select([0])))
    other = receive(draw_channels(Scenario(), seed + 1000).split(0.7)[0], Link(0), [seed, 3]).recording
    maps.append(in_steps(slots, 7, in_steps(replace(other, positions=slots.positions), 1)))
    return [
        [each.accuracy_db(truth.channels, truth.positions), each.cell(0).expected_accuracy_db]
        for each in maps
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=30)
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    means = np.mean([measure_drop(5000 + number) for number in range(parser.parse_args().drops)], axis=0)
    print("| How the slots arrive, at 0 dB SINR | Accuracy (dB) | Expected (dB) |\n|---|---|---|")
    for name, (accuracy, expected) in zip([*STEPS, *OTHERS], means, strict=True):
        print(f"| {name} | {accuracy:.1f} | {expected:.1f} |")


if __name__ == "__main__":
    main()
