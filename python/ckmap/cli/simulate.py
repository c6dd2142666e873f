"""Write a recording of simulated TR 38.901 urban macro channels, with the true channels in it."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ckmap.cli.outputs import check_output, summary_stream
from ckmap.cli.site_options import add_site_arguments, as_reported, check_site_arguments, simulate_site
from ckmap.io import save_recording
from ckmap.io.containers import output_format
from ckmap.io.element_table import read_element_table
from ckmap.io.file_kinds import FileKind
from ckmap.model import AntennaArray, InputError, Recording, checks, limits
from ckmap.simulation import (
    Link,
    Radio,
    Scenario,
    User,
    dmrs_pilots,
    simulate,
    simulate_grid,
    sounding_pilots,
)
from ckmap.simulation.pilots import PILOT_KINDS
from ckmap.simulation.settings import DEFAULT_LINK, DEFAULT_SCENARIO
from ckmap.simulation.tr38901 import VERSIONS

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
_GRID_NUMBERS = (
    ("--ports", 1, "of each user"),
    ("--speed", 0.0, "of the users, in metres per second"),
    ("--frequency-offset", 0.0, "of the users, in hertz"),
    ("--dmrs-type", 1, "1 or 2"),
    ("--dmrs-length", 1, "1 or 2 adjacent symbols"),
    ("--additional-positions", 1, "later DMRS in the slot"),
)
_RADIO_NUMBERS = (
    ("--chain-phase", DEFAULT_LINK.radio.phase_degrees, "each chain's phase is within +- this many degrees"),
    ("--chain-gain-db", DEFAULT_LINK.radio.gain_db, "each chain's gain is within +- this"),
    ("--chain-delay", DEFAULT_LINK.radio.delay, "each chain's delay is within +- this many seconds"),
    ("--ripple-db", DEFAULT_LINK.radio.ripple_db, "the swing of a filter that all chains share"),
    ("--restarts", DEFAULT_LINK.radio.restarts, "each count gives the chains other phases"),
    ("--radio-seed", DEFAULT_LINK.radio.seed, "which radio to draw, whatever the --seed"),
)
_RADIO_LISTS = (
    ("--weak-antennas", f"those whose signal is {DEFAULT_LINK.radio.weak_loss_db:g} dB down"),
    ("--noisy-antennas", f"those whose noise is {DEFAULT_LINK.radio.noisy_excess_db:g} dB up"),
    ("--antenna-order", "the element that each antenna is wired to"),
)
_SOUNDING_SHIFTS = {2: 8, 4: 12, 8: 6}  # by comb
_SLOTS_OF_A_FRAME = 20
_BLOCK = 12  # subcarriers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="RECORDING", help=".npz, .h5 or .mat"
    )
    _add_numbers(parser, _NUMBERS)
    parser.add_argument("--slots-per-cell", type=int, metavar="N", help="default: ten per metre of cell size")
    parser.add_argument(
        "--pilots", choices=PILOT_KINDS, default=DEFAULT_LINK.pilots, help="default: %(default)s"
    )
    parser.add_argument(
        "--unknown-interferers", action="store_true", help="leave out the interferers' pilots"
    )
    parser.add_argument(
        "--tr38901-version",
        choices=tuple(VERSIONS),
        default=DEFAULT_SCENARIO.tr38901_version,
        help="whose tables to use (default: %(default)s)",
    )
    parser.add_argument(
        "--element-positions",
        metavar="CSV",
        help="in place of --columns and --rows: a table of the elements' x, y and z in wavelengths",
    )
    parser.add_argument("--unknown-array", action="store_true", help="leave out the array's geometry")
    parser.add_argument("--parked", action="store_true", help="the user stands still in each cell")
    add_site_arguments(parser)
    radio = parser.add_argument_group("the radio", "It is ideal by default. Antennas count from 0.")
    _add_numbers(radio, _RADIO_NUMBERS)
    for option, meaning in _RADIO_LISTS:
        radio.add_argument(option, type=int, nargs="+", default=(), metavar="N", help=meaning)
    grids = parser.add_argument_group(
        "resource grids", "Each of the --cells has a user, and all send at once."
    )
    grids.add_argument(
        "--grid",
        choices=("dmrs", "sounding"),
        help="slots of 14 symbols with DMRS and data, or one symbol of cyclic shifts on a --comb of 4",
    )
    _add_numbers(grids, _GRID_NUMBERS)


def _add_numbers(parser: argparse._ActionsContainer, numbers: Iterable[tuple[str, float, str]]) -> None:
    for option, default, meaning in numbers:
        placeholder = "N" if isinstance(default, int) else "X"
        description = f"{meaning} (default {default:g})"
        parser.add_argument(
            option, type=type(default), default=default, metavar=placeholder, help=description
        )


def run(args: argparse.Namespace) -> int:
    output_format(args.output)
    check_output(args.output, FileKind.SIMULATION)
    width = checks.positive_int(args.subcarriers, "--subcarriers", limits.MAX_SUBCARRIER_SPAN)
    scenario = Scenario(
        array=_array(args),
        subcarriers=range(0, width, 1 if args.grid else checks.positive_int(args.comb, "--comb")),
        subcarrier_spacing=args.subcarrier_spacing,
        carrier_frequency=args.carrier_frequency,
        num_clusters=args.clusters,
        cell_size=args.cell_size,
        slots_per_cell=args.slots_per_cell,
        num_interferers=args.interferers,
        tr38901_version=args.tr38901_version,
        parked=args.parked,
    )
    link = Link(
        args.sinr_db,
        args.inr_db,
        args.activity,
        args.pilots,
        args.timing_jitter,
        not args.unknown_interferers,
        _radio(args),
    )
    check_site_arguments(args)
    if args.grid:
        recording = _simulate_grids(args, scenario, link)
    else:
        for option, default, _ in _GRID_NUMBERS:
            if getattr(args, option[2:].replace("-", "_")) != default:
                raise InputError(f"{option}: expected it together with --grid")
        if args.site is None:
            recording = simulate(scenario, link, num_cells=args.cells, seed=args.seed)
        else:
            recording = simulate_site(args, scenario, link)
    recording = as_reported(recording, args)
    grid = (
        f" of {recording.num_ports} port(s) on {recording.received.shape[1]} symbol(s)" if args.grid else ""
    )
    if args.unknown_array:
        recording = replace(
            recording, array=AntennaArray.unknown(scenario.array.num_antennas, args.polarizations)
        )
    save_recording(args.output, recording)
    area = f"{args.cells} cell(s) of {args.cell_size:g} m" if args.site is None else "a site of walls"
    print(
        f"wrote {args.output}: {recording.num_slots} slots{grid} in {area}, "
        f"{len(recording.subcarriers)} subcarriers, {scenario.array.num_antennas} antennas, "
        f"SINR {link.sinr_db:g} dB",
        file=summary_stream(args.output),
    )
    return 0


def _array(args: argparse.Namespace) -> AntennaArray:
    if args.element_positions is None:
        return AntennaArray(args.columns, args.rows, args.polarizations)
    if (args.columns, args.rows) != (DEFAULT_SCENARIO.array.columns, DEFAULT_SCENARIO.array.rows):
        raise InputError("--element-positions: expected it in place of --columns and --rows")
    return AntennaArray.from_positions(read_element_table(args.element_positions), args.polarizations)


def _radio(args: argparse.Namespace) -> Radio:
    return Radio(
        phase_degrees=args.chain_phase,
        gain_db=args.chain_gain_db,
        delay=args.chain_delay,
        ripple_db=args.ripple_db,
        weak_antennas=args.weak_antennas,
        noisy_antennas=args.noisy_antennas,
        antenna_order=args.antenna_order,
        restarts=args.restarts,
        seed=args.radio_seed,
    )


def _simulate_grids(args: argparse.Namespace, scenario: Scenario, link: Link) -> Recording:
    blocks, rest = divmod(len(scenario.subcarriers), _BLOCK)
    if rest:
        raise InputError(f"--subcarriers: expected whole resource blocks of {_BLOCK}, got {args.subcarriers}")
    user = User(args.ports, args.speed, args.frequency_offset)
    ports = checks.positive_int(args.cells, "--cells") * user.ports
    what = "ports (--cells times --ports)"
    if args.grid == "dmrs":
        pattern = {"config_type": args.dmrs_type, "length": args.dmrs_length}
        name = f"DMRS of --dmrs-type {args.dmrs_type} and --dmrs-length {args.dmrs_length}"
        limits.check_limit(ports, 2 * (args.dmrs_type + 1) * args.dmrs_length, name, what)
        slots = np.arange(scenario.num_slots) % _SLOTS_OF_A_FRAME
        pilots = dmrs_pilots(
            blocks, range(ports), slots, additional_positions=args.additional_positions, **pattern
        )
    else:
        comb = 4 if args.comb == 1 else args.comb
        shifts = _SOUNDING_SHIFTS.get(comb, ports)
        limits.check_limit(ports, shifts, f"sounding on a --comb of {comb}", what)
        pilots = sounding_pilots(blocks, np.arange(ports) * shifts // ports, comb=comb)
    return simulate_grid(pilots, [user] * args.cells, scenario, link, seed=args.seed).recording
