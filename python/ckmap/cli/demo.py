"""Simulate a small site under interference, map it, and estimate channels with the map."""

import argparse
from pathlib import Path

import numpy as np

from ckmap.cli.outputs import check_output
from ckmap.io import save_recording
from ckmap.io.atomic import atomic_write
from ckmap.io.file_kinds import FileKind, kind_of
from ckmap.model import InputError, checks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("ckmap-demo"),
        metavar="DIR",
        help="output folder (default ckmap-demo)",
    )
    parser.add_argument("--seed", type=int, default=0, help="which site to draw (default 0)")
    parser.add_argument(
        "--locate", action="store_true", help="survey a whole site, and locate users who report no position"
    )


def run(args: argparse.Namespace) -> int:
    seed = checks.bounded_int(args.seed, "--seed", 0)
    args.out.mkdir(parents=True, exist_ok=True)
    names = ("site.png", "site.h5", "users.npz") if args.locate else ("paths.png", "map.h5", "recording.npz")
    picture, map_file, recording_file = (args.out / name for name in names)
    check_output(picture, FileKind.PICTURE, option="--out")
    check_output(map_file, FileKind.MAP, option="--out")
    check_output(recording_file, FileKind.SIMULATION, option="--out")
    if kind_of(map_file) and not picture.exists():
        raise InputError(f"--out: {map_file} is not from an earlier demo. Choose another folder")
    (_locate if args.locate else _compare_methods)(seed, picture, map_file, recording_file)
    return 0


def _locate(seed: int, picture: Path, map_file: Path, recording_file: Path) -> None:
    from ckmap.experiments import locating

    print(
        f"Surveying {locating.SIZE[0]:g} x {locating.SIZE[1]:g} m with {locating.SURVEY_SLOTS} slots at "
        f"{locating.SURVEY_LINK.sinr_db:g} dB SINR. Then {locating.USERS} users send one slot each at "
        f"{locating.USER_LINK.sinr_db:g} dB.",
        flush=True,
    )
    result = locating.Locating.run(seed)
    print(f"\nLearned {len(result.channel_map)} cells.\n\nChannel NMSE (dB), lower is better")
    for name, nmse in result.nmses_db.items():
        _print_row(name, [nmse])
    print("\nMiss of the place found from the pilots alone (m)")
    for name, percent in (("Half of the users are within", 50), ("Nine in ten are within", 90)):
        _print_row(name, [np.percentile(result.misses, percent, method="higher")])

    with atomic_write(picture) as temporary:
        result.draw().savefig(temporary)
    result.channel_map.save(map_file)
    save_recording(recording_file, result.users)
    print(f"\nwrote {picture} (true and found places), {map_file} and {recording_file}")


def _compare_methods(seed: int, picture: Path, map_file: Path, recording_file: Path) -> None:
    from ckmap.experiments import demonstration, methods

    site, link = demonstration.Demonstration.simulate(seed), demonstration.MAP_LINK
    print(
        f"Simulated {demonstration.NUM_CELLS} urban macro cells: {site.recording.num_slots} slots at "
        f"{link.sinr_db:g} dB SINR, {link.inr_db:g} dB INR. Lower is better below.\n\n"
        f"Map accuracy on unseen slots, up to {demonstration.NUM_PATHS} paths (dB)"
    )
    maps = {}
    for builder in demonstration.BUILDERS:
        maps[builder] = site.build(builder)
        _print_row(builder, [site.accuracy_db(maps[builder])])

    papers_map, default_map = maps[methods.ALGORITHM_1], maps[methods.DEFAULT_BUILDER]
    print(
        f"\n{'Channel NMSE (dB) at an SINR (dB) of':42}" + "".join(f"{s:8g}" for s in demonstration.SINRS_DB)
    )
    _print_row(methods.LEAST_SQUARES, site.nmses_db(methods.LEAST_SQUARES, None))
    _print_row("MMSE-IRC with Algorithm 1's map", site.nmses_db(methods.MMSE_IRC, papers_map))
    _print_row("Lower bound of that map", [site.accuracy_db(papers_map)] * len(demonstration.SINRS_DB))
    _print_row(
        "Default estimator with the default map", site.nmses_db(methods.DEFAULT_ESTIMATOR, default_map)
    )

    with atomic_write(picture) as temporary:
        site.draw(maps).savefig(temporary)
    default_map.save(map_file)
    save_recording(recording_file, site.recording)
    print(f"\nwrote {picture} (true against learned paths), {map_file} and {recording_file}")


def _print_row(name: str, values: list[float]) -> None:
    print(f"  {name:40}" + "".join(f"{value:8.1f}" for value in values), flush=True)
