"""The options of `ckmap simulate` for where the users are, and for what they report of it."""

import argparse
from dataclasses import replace

import numpy as np

from ckmap.model import InputError, Recording, checks, limits
from ckmap.simulation import Link, Scenario, Site, receive
from ckmap.simulation.scenario import MAX_CELL_SLOTS, check_range, generator

_SIZE = (40.0, 40.0)
_REPORT_STREAM = 3000


def add_site_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument_group("places and positions").add_argument
    add("--site", type=int, metavar="SLOTS", help="in place of --cells: slots from all over a site of walls")
    add("--site-size", type=float, nargs=2, metavar=("X", "Y"), help="metres (default 40 40)")
    add("--site-seed", type=int, metavar="N", help="which walls to draw, whatever the --seed (default 0)")
    add("--position-error", type=float, default=0.0, metavar="M", help="on each axis (default 0)")
    add(
        "--no-positions",
        type=float,
        nargs="?",
        const=1.0,
        default=0.0,
        metavar="SHARE",
        help="leave out all positions, or about this share of them",
    )


def check_site_arguments(args: argparse.Namespace) -> None:
    """Refuse values out of range, and options that would be ignored."""
    check_range(args.position_error, "--position-error", 0.0, limits.MAX_POSITION_ERROR)
    check_range(args.no_positions, "--no-positions", 0.0, 1.0)
    if args.site is None:
        if args.site_size or args.site_seed is not None:
            raise InputError("--site-size, --site-seed: expected them together with --site")
    elif args.grid or args.parked or args.slots_per_cell:
        raise InputError("--site: expected it without --grid, --parked and --slots-per-cell")


def simulate_site(args: argparse.Namespace, scenario: Scenario, link: Link) -> Recording:
    """Return one slot from each of --site random places."""
    site = Site(scenario, args.site_size or _SIZE, args.site_seed or 0)
    places = site.positions(checks.positive_int(args.site, "--site", MAX_CELL_SLOTS), args.seed)
    return receive(site.channels(places, args.seed), link, args.seed).recording


def as_reported(recording: Recording, args: argparse.Namespace) -> Recording:
    """Return the recording with the positions that its users report. The ports of a user share one."""
    rng, slots = generator(args.seed, _REPORT_STREAM), recording.num_slots
    by_user = recording.positions.reshape(slots, -1, args.ports, 2)
    errors = args.position_error * rng.normal(size=by_user[:, :, :1].shape)
    errors[rng.random(errors.shape[:2]) < args.no_positions] = np.nan
    return replace(recording, positions=(by_user + errors).reshape(recording.positions.shape))
