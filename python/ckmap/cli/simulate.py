"""Write a recording of simulated TR 38.901 urban macro channels, with the true channels in it."""

import argparse
from pathlib import Path

from ckmap.cli.outputs import check_output, summary_stream
from ckmap.io import save_recording
from ckmap.io.containers import output_format
from ckmap.io.file_kinds import FileKind
from ckmap.model import AntennaArray, checks, limits
from ckmap.simulation import Link, Scenario, simulate
from ckmap.simulation.pilots import PILOT_KINDS
from ckmap.simulation.settings import DEFAULT_LINK, DEFAULT_SCENARIO

# Option, default, and what it sets.
_NUMBERS = (
    ("--cells", 4, "adjacent cells that the user walks through"),
    ("--cell-size", DEFAULT_SCENARIO.cell_size, "metres"),
    ("--sinr-db", DEFAULT_LINK.sinr_db, "the user's power over interference plus noise; inf for neither"),
    ("--inr-db", DEFAULT_LINK.inr_db, "interference over noise; inf for no noise"),
    ("--interferers", DEFAULT_SCENARIO.num_interferers, "how many there are"),
    ("--activity", DEFAULT_LINK.activity, "the probability that an interferer transmits in a slot"),
    ("--clusters", DEFAULT_SCENARIO.num_clusters, "clusters of 20 rays on each link"),
    ("--columns", DEFAULT_SCENARIO.array.columns, "of the array"),
    ("--rows", DEFAULT_SCENARIO.array.rows, "of the array"),
    ("--polarizations", DEFAULT_SCENARIO.array.polarizations, "1 or 2"),
    ("--subcarriers", len(DEFAULT_SCENARIO.subcarriers), "the width of the band"),
    ("--comb", 1, "the step between pilot subcarriers"),
    ("--subcarrier-spacing", DEFAULT_SCENARIO.subcarrier_spacing, "hertz"),
    ("--carrier-frequency", DEFAULT_SCENARIO.carrier_frequency, "hertz"),
    ("--timing-jitter", DEFAULT_LINK.timing_jitter, "the largest timing offset of a slot, in seconds"),
    ("--seed", 0, "which site and signals to draw"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="RECORDING", help=".npz, .h5 or .mat"
    )
    for option, default, meaning in _NUMBERS:
        placeholder = "N" if isinstance(default, int) else "X"
        description = f"{meaning} (default {default:g})"
        parser.add_argument(
            option, type=type(default), default=default, metavar=placeholder, help=description
        )
    parser.add_argument("--slots-per-cell", type=int, metavar="N", help="default: ten per metre of cell size")
    parser.add_argument(
        "--pilots", choices=PILOT_KINDS, default=DEFAULT_LINK.pilots, help="default: %(default)s"
    )
    parser.add_argument(
        "--unknown-interferers", action="store_true", help="leave out the interferers' pilots"
    )


def run(args: argparse.Namespace) -> int:
    output_format(args.output)
    check_output(args.output, FileKind.SIMULATION)
    width = checks.positive_int(args.subcarriers, "--subcarriers", limits.MAX_SUBCARRIER_SPAN)
    scenario = Scenario(
        array=AntennaArray(args.columns, args.rows, args.polarizations),
        subcarriers=range(0, width, checks.positive_int(args.comb, "--comb")),
        subcarrier_spacing=args.subcarrier_spacing,
        carrier_frequency=args.carrier_frequency,
        num_clusters=args.clusters,
        cell_size=args.cell_size,
        slots_per_cell=args.slots_per_cell,
        num_interferers=args.interferers,
    )
    link = Link(
        args.sinr_db,
        args.inr_db,
        args.activity,
        args.pilots,
        args.timing_jitter,
        not args.unknown_interferers,
    )
    recording = simulate(scenario, link, num_cells=args.cells, seed=args.seed)
    save_recording(args.output, recording)
    print(
        f"wrote {args.output}: {recording.num_slots} slots in {args.cells} cell(s) of {args.cell_size:g} m, "
        f"{len(recording.subcarriers)} subcarriers, {scenario.array.num_antennas} antennas, "
        f"SINR {link.sinr_db:g} dB",
        file=summary_stream(args.output),
    )
    return 0
