"""The paper's Algorithm 1, with interference cancellation or without it."""

import numpy as np

from ckmap.construction.reference import checked_cell
from ckmap.construction.settings import BuildSettings
from ckmap.construction.units import Band, normalized
from ckmap.kernels.khatri_rao import array_counts
from ckmap.kernels.loader import core
from ckmap.model import Cell, Paths, Recording

# Converged when an iteration raises the log-likelihood by less than this for each slot. Going on fits noise.
_TOLERANCE = 2.0
_FEWEST_ITERATIONS = 5

# A prior's standard deviation, in resolution cells, and the share of the paths that may have one.
_PRIOR_WIDTH = 0.05
_PRIOR_SHARE = 0.75


def build_message_passing_cell(
    recording: Recording, settings: BuildSettings, rng: np.random.Generator, previous: Cell | None
) -> Cell:
    """Build one cell. The paths of `previous` become informative priors."""
    return checked_cell(recording, previous, lambda slots: _build(slots, settings, rng, previous))


def _build(
    slots: Recording, settings: BuildSettings, rng: np.random.Generator, previous: Cell | None
) -> Cell:
    band = Band(slots.subcarriers, slots.subcarrier_spacing)
    received, amplitude = normalized(slots.received)
    pilots, pilot_amplitude = normalized(slots.pilots)
    listed = slots.interferer_pilots if settings.method == "message-passing" else None
    cell = core.MessagePassing(
        received,
        pilots,
        None if listed is None else normalized(listed)[0],
        band.axis,
        array_counts(slots.array),
        settings.num_paths,
        settings.interferer_paths,
    )
    if previous is not None:
        _set_priors(cell, band, previous.paths, settings.num_paths)
    if settings.start == "random":
        cell.start_randomly(int(rng.integers(2**63)))
    else:
        cell.start_greedily()
    iterations, converged = _iterate(cell, settings.iterations, received[0].size)

    paths = band.paths_of(
        cell.points(), np.array(cell.powers()) * (amplitude / pilot_amplitude) ** 2, slots.array
    )
    return Cell(
        paths,
        slots.num_slots,
        cell.noise_variance() * (amplitude / pilot_amplitude) ** 2,
        np.array(cell.interferer_activity()),
        iterations,
        converged,
        delay_window=(paths.delays.min(), paths.delays.max()) if len(paths) else (0.0, 0.0),
    )


def _iterate(cell: core.MessagePassing, limit: int, entries_per_slot: int) -> tuple[int, bool]:
    """Run Algorithm 1. Returns the number of iterations and whether they converged."""
    for iteration in range(1, limit + 1):
        noise_before = cell.noise_variance()
        cell.update_path_beliefs()
        cell.update_gains()
        cell.denoise_interferers()
        cell.learn_variances()
        cell.learn_sparsity(first_iteration=iteration == 1)

        gain = entries_per_slot * np.log(noise_before / cell.noise_variance())
        if iteration >= _FEWEST_ITERATIONS and abs(gain) < _TOLERANCE:
            return iteration, True
    return limit, False


def _set_priors(cell: core.MessagePassing, band: Band, paths: Paths, num_paths: int) -> None:
    """Give the strongest old paths a prior each, and leave the other places for new ones."""
    resolutions = band.axis.resolution, 2 * np.pi / paths.array.columns, 2 * np.pi / paths.array.rows
    points = band.points_of(paths)
    strongest = np.argsort(-paths.powers, kind="stable")[: max(1, int(_PRIOR_SHARE * num_paths))]
    cell.set_priors(
        [points[path] for path in strongest], [(_PRIOR_WIDTH * width) ** -2 for width in resolutions]
    )
