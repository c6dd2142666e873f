"""What self-calibration and parked users gain, and what calibration costs, on simulated cells.

    python bench/radios.py [--quick]

Times are CPU times, relative to those of an ideal array with self-calibration switched off.
"""

import argparse
import time
import warnings
from dataclasses import replace

import numpy as np

import ckmap
from ckmap.simulation import Link, Radio, Scenario, simulate

RADIOS = {
    "ideal": Radio(),
    "within 20 degrees and 1 dB": Radio(20, 1),
    "any phase, 2 dB and 15 ns": Radio(180, 2, 15e-9),
    "a shared ripple of 2 dB": Radio(ripple_db=2, ripple_delay=3e-6),
    "rows and columns swapped": Radio(antenna_order=np.arange(32).reshape(8, 4).T),
    "two chains 15 dB weak": Radio(weak_antennas=(5, 21)),
    "one chain 30 dB noisy": Radio(noisy_antennas=(13,)),
}


def record(
    scenario: Scenario, radio: Radio, cells: int, seed: int
) -> tuple[ckmap.Recording, ckmap.Recording]:
    """Return 14 slots of each cell at 0 dB SINR, and its other 6 at -5 dB."""
    surveyed = np.arange(20 * cells) % 20 < 14
    survey, test = (
        simulate(scenario, Link(sinr_db, radio=replace(radio, seed=seed)), num_cells=cells, seed=seed)
        for sinr_db in (0, -5)
    )
    return survey.select(surveyed), test.select(~surveyed)


def measure(survey: ckmap.Recording, test: ckmap.Recording, calibration: str | None) -> list[float]:
    """Return the NMSE in dB, and the seconds to build and to estimate."""
    start = time.process_time()
    estimator = ckmap.ChannelEstimator(ckmap.build_map(survey, calibration=calibration))
    building, estimating = time.process_time() - start, []
    for _ in range(3):
        start = time.process_time()
        channels = estimator.estimate(test.received, test.pilots, test.positions).channels
        estimating.append(time.process_time() - start)
    error = np.linalg.norm(channels - test.channels) / np.linalg.norm(test.channels)
    return [20 * np.log10(error), building, min(estimating)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one cell and two radios, to check that it runs")
    quick = parser.parse_args().quick
    cells, seeds = (1, [8000]) if quick else (6, range(8000, 8004))
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    cases = {name: (Scenario(), radio) for name, radio in list(RADIOS.items())[: 2 if quick else None]}
    cases["ideal, with parked users"] = Scenario(parked=True), Radio()

    print("| Radio | NMSE, switched off (dB) | By default (dB) | Time to build | Time to estimate |")
    print("|---|---:|---:|---:|---:|")
    plain = None
    for name, case in cases.items():
        drives = [record(*case, cells, seed) for seed in seeds]
        off, on = (np.mean([measure(*drive, choice) for drive in drives], 0) for choice in (None, "auto"))
        plain = off if plain is None else plain
        print(
            f"| {name} | {off[0]:.1f} | {on[0]:.1f} | {on[1] / plain[1]:.1f} | {on[2] / plain[2]:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
