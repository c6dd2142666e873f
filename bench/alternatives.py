"""ckmap beside the estimators that one would otherwise use, on simulated cells. Prints the README's table."""

import argparse
import warnings

import numpy as np

import ckmap
from ckmap import baselines
from ckmap.simulation import Link, Scenario, draw_channels, receive

SINRS_DB = (-15, -5, 5, 15)
SURVEY = Link(sinr_db=0, known_interferers=False)


def measure_drop(seed: int) -> dict[str, list[float]]:
    """Return each method's NMSE in dB at each SINR, on slots that none of them has seen."""
    earlier, later = draw_channels(Scenario(), seed).split(0.7)
    survey = receive(earlier, SURVEY, [seed, 0]).recording
    knowledge = baselines.Knowledge(history=survey)
    default = ckmap.ChannelEstimator(ckmap.build_map(survey))
    listed = receive(earlier, Link(SURVEY.sinr_db), [seed, 0]).recording  # Algorithm 1 needs their pilots
    papers = ckmap.ChannelEstimator(ckmap.build_map(listed, method="message-passing"), "mmse-irc")

    figures: dict[str, list[float]] = {}
    for sinr_db in SINRS_DB:
        slots = receive(later, Link(sinr_db, known_interferers=False), [seed, 1]).recording
        given = slots.received, slots.pilots, slots.positions
        for name, channels in {
            "Least squares": baselines.least_squares(slots),
            "Sparse recovery (OMP)": baselines.omp(slots),
            "Sparse Bayesian (VBI-MMSE)": baselines.vbi_mmse(slots),
            "LMMSE with learned covariances": baselines.lmmse_with_history(slots, knowledge),
            "The paper's map and MMSE-IRC": papers.estimate(*given).channels,
            "ckmap": default.estimate(*given).channels,
        }.items():
            error = np.linalg.norm(channels - slots.channels) / np.linalg.norm(slots.channels)
            figures.setdefault(name, []).append(20 * np.log10(error))
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=20)
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    # Seeds that no constant was tuned on.
    drops = [measure_drop(6000 + number) for number in range(parser.parse_args().drops)]
    print("| NMSE (dB) at an SINR of |", *(f"{sinr_db} dB |" for sinr_db in SINRS_DB))
    print("|---|" + "---:|" * len(SINRS_DB))
    for name in drops[0]:
        print(f"| {name} |", *(f"{nmse:.1f} |" for nmse in np.mean([drop[name] for drop in drops], axis=0)))


if __name__ == "__main__":
    main()
