"""How many slots a cell needs, and how large it should be. Prints the tutorial's tables of NMSE in dB."""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import ckmap
from ckmap.simulation import Link, Scenario, Site, draw_channels, receive

TEST_LINK = Link(-5, known_interferers=False)
SLOT_COUNTS, SURVEY_SINRS_DB = (1, 2, 4, 8, 16, 32), (-10, 0, 10)
SIDE, CELL_SIZES, DENSITIES = 16, (1, 2, 4, 8, 16), (0.25, 1, 4)  # metres, and slots per square metre


def nmse_db(channel_map: ckmap.ChannelMap, slots: ckmap.Recording) -> float:
    found = ckmap.ChannelEstimator(channel_map).estimate(slots.received, slots.pilots, slots.positions)
    return 20 * np.log10(np.linalg.norm(found.channels - slots.channels) / np.linalg.norm(slots.channels))


def by_slots(seed: int) -> list[list[float]]:
    """[survey SINR, slot count] in one cell of TR 38.901."""
    earlier, later = draw_channels(Scenario(slots_per_cell=40), seed).split(0.8)
    test, order = receive(later, TEST_LINK, [seed, 1]).recording, np.random.default_rng(seed).permutation(32)
    surveys = (receive(earlier, replace(TEST_LINK, sinr_db=sinr), [seed, 0]) for sinr in SURVEY_SINRS_DB)
    return [
        [nmse_db(ckmap.build_map(survey.recording.select(order[:count])), test) for count in SLOT_COUNTS]
        for survey in surveys
    ]


def by_size(seed: int, side: int) -> list[list[float]]:
    """[density, cell size] on a square site of walls."""
    site = Site(size=(side, side), seed=seed)

    def record(count: int, link: Link, stream: int) -> ckmap.Recording:
        key = seed, stream
        slots = receive(site.channels(site.positions(count, key), key), link, key).recording
        return replace(slots, positions=slots.positions - site.corners[0])  # whole cells of every size

    survey, test = (
        record(max(DENSITIES) * side**2, replace(TEST_LINK, sinr_db=0), 0),
        record(60, TEST_LINK, 1),
    )
    parts = (survey.select(slice(round(density * side**2))) for density in DENSITIES)
    return [[nmse_db(ckmap.build_map(part, size), test) for size in CELL_SIZES] for part in parts]


def print_table(corner: str, columns: list[str], rows: list[str], draws: list[list[list[float]]]) -> None:
    print(f"| {corner} |", *(f"{column} |" for column in columns))
    print("|---|" + "---:|" * len(columns))
    for name, values in zip(rows, np.mean(draws, axis=0), strict=True):
        print(f"| {name} |", *(f"{value:.1f} |" for value in values))
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="one drop and a tiny site, to check that it runs"
    )
    drops, sites, side = (1, 1, 2) if parser.parse_args().quick else (10, 3, SIDE)
    warnings.simplefilter("ignore", ckmap.CkmapWarning)
    rows = [f"surveyed at {sinr} dB SINR" for sinr in SURVEY_SINRS_DB]
    print_table(
        "Slots in the cell", [*map(str, SLOT_COUNTS)], rows, [by_slots(7000 + n) for n in range(drops)]
    )
    columns, rows = [f"{size} m" for size in CELL_SIZES], [f"{density} slots per m²" for density in DENSITIES]
    print_table("Cell size", columns, rows, [by_size(7000 + n, side) for n in range(sites)])


if __name__ == "__main__":
    main()
