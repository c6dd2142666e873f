"""Simulate a small site under interference, map it, and estimate channels with the map."""

import argparse
from pathlib import Path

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


def run(args: argparse.Namespace) -> int:
    from ckmap.experiments import demonstration, methods

    seed = checks.bounded_int(args.seed, "--seed", 0)
    args.out.mkdir(parents=True, exist_ok=True)
    picture, map_file, recording_file = (args.out / name for name in ("paths.png", "map.h5", "recording.npz"))
    check_output(picture, FileKind.PICTURE, option="--out")
    check_output(map_file, FileKind.MAP, option="--out")
    check_output(recording_file, FileKind.SIMULATION, option="--out")
    if kind_of(map_file) and not picture.exists():
        raise InputError(f"--out: {map_file} is not from an earlier demo. Choose another folder")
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
    return 0


def _print_row(name: str, values: list[float]) -> None:
    print(f"  {name:40}" + "".join(f"{value:8.1f}" for value in values), flush=True)
